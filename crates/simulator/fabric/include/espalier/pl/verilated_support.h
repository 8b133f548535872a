// Comes before Verilator's run-time library, and changes how it finds files and reports faults.
#pragma once

#include <cstdio>
#include <cstring>
#include <fstream>
#include <string>

#include "abi.h"

namespace espalier::pl {

inline const Runtime* verilog_host;

inline void verilog_fault(const char* file, int line, const char* cause) {
  const std::string place = file && *file ? file + (line ? ":" + std::to_string(line) : "") + ": " : "";
  verilog_host->fail(verilog_host->process, (place + cause).c_str());
}

}  // namespace espalier::pl

// Vivado finds memory files beside the sources.
inline FILE* espalier_open(const char* name, const char* mode) {
  FILE* file = std::fopen(name, mode);
  for (const std::string folder : {ESPALIER_DATA_FOLDERS}) {
    if (!file && mode[0] == 'r') file = std::fopen((folder + "/" + name).c_str(), mode);
  }
  return file;
}

namespace std {
using ::espalier_open;
}
#define fopen espalier_open

#define VL_USER_FATAL
#define VL_USER_STOP
#define VL_USER_WARN
#define VL_TIME_CONTEXT

void vl_fatal(const char* file, int line, const char*, const char* cause) { espalier::pl::verilog_fault(file, line, cause); }
void vl_stop(const char* file, int line, const char*) { espalier::pl::verilog_fault(file, line, "$stop, $error or $fatal"); }

// A memory left empty would give wrong samples with no other sign.
void vl_warn(const char* file, int line, const char*, const char* cause) {
  if (std::strstr(cause, "not found")) espalier::pl::verilog_fault(file, line, cause);
  std::fprintf(stderr, "%s:%d: %s\n", file, line, cause);
}
