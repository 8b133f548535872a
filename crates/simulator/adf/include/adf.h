// Espalier's implementation of the ADF API, for graph files and kernels alike.
#pragma once

#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <espalier/core.hpp>

#include <adf/kernel/buffers.h>
#include <adf/kernel/port_names.h>
#include <adf/kernel/streams.h>
#include <adf/kernel/windows.h>

#include <espalier/cost/chess.h>
#include <intrinsics/intrinsics.h>

#define restrict __restrict
#define X86SIM_KERNEL_NAME espalier_kernel_name()

#if ESPALIER_KERNEL
#include <adf/kernel/entry.h>
#define REGISTER_FUNCTION(function) ::espalier::entry::register_function(&function)
#define REGISTER_PARAMETER(member) static_cast<void>(0)
#else
#include <adf/graph.h>
// Only the function's type is used, so that its body is neither instantiated nor linked here.
#define REGISTER_FUNCTION(function) \
  ::adf::kernel::espalier_registering->espalier_register(#function, static_cast<decltype(&function)>(nullptr))
#define REGISTER_PARAMETER(member) ::adf::kernel::espalier_registering->espalier_register_parameter(sizeof(member))
#endif
