# A simulated ortho over the North Pole, as a 5 m pan volume in zone 9. A polar job needs no special setting.
#   ecibgen build configs/polar.yaml

output: ../out/polar

product:
  gsd: 5
  mode: pan                      # made from the source's red, green and blue
  edition: 1
  producer_code: A
  producer_name: Example Mapping
  production_date: 2026-01-31
  standard_date: 2000-01-01      # a placeholder: a real job gives the date on the cover of MIL-PRF-32466A

security:
  classification: U

# The source is already map-projected, so there is no `elevation`.
sources:
  - path: ../sample_data/polar.tif
    sensor: SIM1
    acquired: 2025-07-02
    accuracy: {absolute: 8, relative: 3}
