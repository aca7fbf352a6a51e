# A template for production: 0.5 m pan cells from raw satellite scenes. docs/job-file.md describes every key.
# Copy it beside your data, since paths are relative to this file.

output: out
media: bd                        # a 0.5 m cell fits one Blu-ray; on dvd it is split into quadrants if need be

product:
  gsd: 0.5
  mode: pan
  edition: 1
  producer_code: A               # your code in MIL-STD-2411-1
  producer_name: Example Mapping
  producer_address: [1 Example Road, Exampleton]
  station_id: EXAMPLE
  # standard_date: YYYY-MM-DD    # from the cover of your copy of MIL-PRF-32466A
  # stock_number: ...
  # description: ...

security:
  classification: U
  # control_handling: DS         # as your product-specific guidance says
  # release: US UK

area:
  cells: [34S024E, 34S025E]

elevation:
  paths:                         # in order of preference
    - {path: dem/lidar/*.tif, heights: ellipsoid}
    - dem/dted/**/*.dt2          # DTED and SRTM are known to be above the geoid
  constant: 0                    # the sea, where there are no tiles

sources:
  - path: deliveries/2025        # every scene below this directory
    accuracy: {absolute: 5, relative: 2}   # CE90 in metres
    license: deliveries/eula.txt
  - path: archive/*.tif          # older scenes, only where there is nothing else
    priority: -1
    sensor: QB02
    acquired: 2009-08-18
    accuracy: {absolute: 23}
