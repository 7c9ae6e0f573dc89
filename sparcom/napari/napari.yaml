name: sparcom-ops
display_name: SPARCOM
categories: [Image Processing, IO]
contributions:
  commands:
    - id: sparcom-ops.reconstruct
      title: Reconstruct a movie of blinking emitters
      python_name: sparcom.napari._widget:ReconstructionWidget
    - id: sparcom-ops.read
      title: Open a movie, or an image that sparcom made
      python_name: sparcom.napari._reader:find_reader
    - id: sparcom-ops.demo
      title: Simulate the demo movie
      python_name: sparcom.napari._reader:demo_layers
    - id: sparcom-ops.write
      title: Save an image with its calibration and settings
      python_name: sparcom.napari._kept:write_layers
  widgets:
    - command: sparcom-ops.reconstruct
      display_name: Reconstruct
  readers:
    - command: sparcom-ops.read
      accepts_directories: true
      filename_patterns:
        ["*.tif", "*.tiff", "*.btf", "*.tf2", "*.tf8", "*.lsm", "*.stk", "*.png", "*.npy", "*.h5",
         "*.hdf5", "*.hdf", "*.nxs", "*.mat", "*.nd2", "*.czi", "*.lif", "*.zarr", "*.raw",
         "*.yaml", "*.yml", "*.dax", "*.inf"]
  writers:
    - command: sparcom-ops.write
      display_name: calibrated TIFF
      layer_types: ["image+"]
      filename_extensions: [".tif", ".tiff", ".ome.tif", ".ome.tiff"]
  sample_data:
    - command: sparcom-ops.demo
      key: demo
      display_name: Blinking filaments and rings
