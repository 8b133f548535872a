// The API's assertion macros, which libraries use in their own kernels. The device spends no time on them.
#pragma once

#include <adf/kernel/abi.h>

#include "types.hpp"

namespace espalier::api {

ESPALIER_INLINE constexpr void require(bool holds, const char* message) {
  constexpr auto check = [](bool holds, const char* message) {
    if (!holds) espalier_fail(message);
  };
  if (!__builtin_is_constant_evaluated()) effect<Unit::Free>(check, holds, message);
}

}  // namespace espalier::api

#define RUNTIME_ASSERT(condition, message) ::espalier::api::require(bool(condition), message)
#define RUNTIME_ASSERT_NO_ASSUME(condition, message) RUNTIME_ASSERT(condition, message)
#define REQUIRES_MSG(condition, message) RUNTIME_ASSERT(condition, message)
#define REQUIRES(condition) RUNTIME_ASSERT(condition, "REQUIRES(" #condition ") failed")
#define UNREACHABLE_MSG(message) espalier_fail(message)

// What is a constant depends on the device's compiler, so these always hold.
#define REQUIRES_CONSTANT(value)
#define REQUIRES_CONSTANT_MSG(value, message)
#define STATIC_ASSERT_CONSTANT(value, message)
#define STATIC_ASSERT_CONSTANT_EXPRESSION(condition, message)
