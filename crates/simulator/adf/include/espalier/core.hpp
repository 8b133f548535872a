// What the graph API, the intrinsics and the aie:: API all stand on: scalars, registers and rounding.
#pragma once

#include "core/elementary.hpp"
#include "core/memory.hpp"
#include "core/native.hpp"
#include "core/scalars.hpp"
#include "core/srs.hpp"
#include "core/vector_casts.hpp"
