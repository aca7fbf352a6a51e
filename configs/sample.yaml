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
  frame_description: Simulated imagery. It shows no real place.

security:
  classification: U

elevation:
  paths: [../sample_data/dem.tif]   # it declares ellipsoidal heights, so `heights` is not needed

sources:
  - path: ../sample_data/scenes
    sensor: SIM1
    acquired: 2025-06-14
    accuracy: {absolute: 3, relative: 1}
    license: ../sample_data/license.txt
