// What `main` does to its process: sleeping, leaving without destructors, and throwing.
#pragma once

#include <adf/kernel/abi.h>
#include <stdlib.h>
#include <unistd.h>

#include <exception>
#include <string>

// The runner has these under other names. clang++ has used _Exit by now, and cannot rename it.
#define ESPALIER_QUOTED(text) #text
#define ESPALIER_SYMBOL(prefix, name) __asm__(ESPALIER_QUOTED(prefix) #name)
extern "C" int usleep(useconds_t) ESPALIER_SYMBOL(__USER_LABEL_PREFIX__, espalier_usleep);
extern "C" void _exit(int) ESPALIER_SYMBOL(__USER_LABEL_PREFIX__, espalier_exit);
#ifndef __clang__
extern "C" void _Exit(int) ESPALIER_SYMBOL(__USER_LABEL_PREFIX__, espalier_exit);
#endif
#undef ESPALIER_SYMBOL
#undef ESPALIER_QUOTED

/// The runner calls `main` through this, since no C++ exception may reach it.
extern "C" __attribute__((used, visibility("default"))) inline int espalier_guard_main(
    int (*entry)(int, char**, char**), int count, char** arguments, char** environment) {
  try {
    return entry(count, arguments, environment);
  } catch (const std::exception& thrown) {
    espalier_fail((std::string("uncaught exception: ") + thrown.what()).c_str());
  } catch (const char* thrown) {
    espalier_fail((std::string("uncaught exception: ") + thrown).c_str());
  } catch (...) {
    espalier_fail("uncaught exception, which is no std::exception");
  }
}
