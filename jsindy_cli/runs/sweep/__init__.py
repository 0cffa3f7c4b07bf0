"""Many fits over a grid of settings, run as chunks through Hydra's launchers."""
