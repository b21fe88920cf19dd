"""The extensions that can be written, and the module that writes each."""

CONTAINERS = {".npz": "npy", ".mat": "matlab", ".h5": "hdf5"}
PICTURES = {".nii": "nifti", ".nii.gz": "nifti", ".dcm": "dicom", ".png": "png"}
SCAN_SUFFIXES = (*CONTAINERS, ".npy", ".cfl")
SUFFIXES = (*SCAN_SUFFIXES, *PICTURES)
MAP_SUFFIXES = (*CONTAINERS, ".cfl")  # a bare .npy could not tell two slices from two sets
