"""HDF5 results and exports."""
