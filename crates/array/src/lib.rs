//! Devices as data, the dataflow graph, its checks, placement and routing.
