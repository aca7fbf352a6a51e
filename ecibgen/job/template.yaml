# An ecibgen job. Paths are relative to this file.
# Check it with `ecibgen plan job.yaml`, and run it with `ecibgen build job.yaml`.

output: out
media: dvd                       # dvd | dvd-dl | bd | bd-dl | bdxl | a size, such as 700MB | network

product:
  gsd: 5                         # metres: 10, 5, 2, 1, 0.5 or any other
  mode: pan                      # pan | rgb
  edition: 1
  producer_code: A               # your code in MIL-STD-2411-1
  producer_name: Example Mapping
  # production_date: 2026-01-31  # by default, when this edition is first begun
  # standard_date: YYYY-MM-DD    # from the cover of MIL-PRF-32466A, for TOC.xml

security:
  classification: U              # U | S

# By default, all that the sources cover. Otherwise one of:
# area:
#   bbox: [24.3, -33.8, 24.5, -33.6]   # west, south, east, north
#   cells: [34S024E]
#   file: area.geojson

# Needed only by scenes that are not yet orthorectified.
# elevation:
#   paths: [dem/*.dt2]           # in order of preference
#   heights: egm96               # egm96 | ellipsoid | a geoid grid; optional where the files declare it
#   constant: 120                # metres; serves alone, or where the files end

sources:
  - path: scenes/*.tif           # a file, an archive, a glob or a directory
    # exclude: [rejected]
    # defaults: {accuracy: {absolute: 10}}    # for scenes whose own files are silent
    # These supply or override what the files say. A scene needs a date and an accuracy from one or the other.
    # sensor: QB02
    # acquired: 2003-11-18
    # accuracy: {absolute: 23, relative: 5}   # CE90 in metres
    # license: eula.txt
    # gcps: gcps.csv             # control points: id,lon,lat,height,col,row
    # priority: 1                # a higher one lies on top

# Overlapping scenes are aligned, balanced and seamed by themselves. To tie them to other imagery too:
# alignment: {reference: ortho.tif, reference_accuracy: 2}
# radiometry: {reference: basemap.tif}

# To hold back a volume that falls short, in per cent, per cent, metres and pixels:
# require: {coverage: 99.5, cloud: 5, accuracy: 10, shear: 2}
