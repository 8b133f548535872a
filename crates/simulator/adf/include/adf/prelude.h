// What is precompiled and put before every source of a project. On the device much of it is built into the compiler.
#include <adf.h>

#include <aie_api/aie.hpp>
#include <aie_api/aie_adf.hpp>
#include <aie_api/utils.hpp>
