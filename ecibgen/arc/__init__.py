"""The ARC grid of MIL-PRF-32466A Appendix A: zones, frames, cells and their names."""
