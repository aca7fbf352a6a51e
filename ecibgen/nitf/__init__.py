"""NITF 2.1 (MIL-STD-2500C) and NSIF 1.0: tables of fields, and the code that writes and reads by them."""
