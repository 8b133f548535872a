//! The engine: cores, locks, DMA, streams, PLIO and GMIO on local clocks.
