# The sample: three simulated satellite scenes with RPCs, orthorectified into a 2 m colour volume.
#   ecibgen build configs/sample.yaml

output: ../out/sample            # paths are relative to this file
media: dvd

product:
  gsd: 2
  mode: rgb
  edition: 1
  producer_code: A
  producer_name: Example Mapping
  production_date: 2026-01-31    # fixed, so that every build has the same bytes
  standard_date: 2000-01-01      # a placeholder: a real job gives the date on the cover of MIL-PRF-32466A
  frame_description: Simulated imagery. It shows no real place.

security:
  classification: U

elevation:
  paths: [../sample_data/dem.tif]   # it declares ellipsoidal heights, so `heights` is not needed
  accuracy: 2                       # LE90 in metres

sources:
  - path: ../sample_data/scenes/middle.ntf   # an NCDRD dataset, which carries its own metadata, licence and clouds
    gcps: ../sample_data/gcps.csv
    priority: 1
  - path: ../sample_data/scenes/east.tif     # its .RPB and .IMD give the rest
    license: ../sample_data/license.txt
  - path: ../sample_data/scenes/west.tif     # it has RPCs and nothing else
    sensor: SM01
    acquired: 2025-04-22
    accuracy: {absolute: 12, relative: 1}
    license: ../sample_data/license.txt

alignment:
  gcp_accuracy: 0.5                          # CE90 of the control points' survey
