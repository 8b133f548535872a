// The aie:: types on the ports of a graph.
#pragma once

#include "adf/io_buffer.hpp"
#include "adf/stream.hpp"
#include "adf/window.hpp"
#include "aie.hpp"
