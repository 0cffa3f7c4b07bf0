# Each unknown name is a parameter to estimate. "+ ..." also searches the library for further terms.
equations:
  algae: growth*algae - grazing*algae*daphnia + ...
  daphnia: gain*algae*daphnia - death*daphnia
