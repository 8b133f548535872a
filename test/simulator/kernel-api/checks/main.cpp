// Runs the family that its argument names, and prints what failed.
#include <string_view>

#include "fft.hpp"
#include "floats.hpp"
#include "lanewise.hpp"
#include "libraries.hpp"
#include "memory.hpp"
#include "products.hpp"
#include "reshape.hpp"
#include "rounding.hpp"

void espalier_fail(const char* message) noexcept {
  puts(message);
  exit(1);
}

static void print_samples() {
  const aie::vector<int32, 4> v(1, -2, 3, 4);
  aie::print(v, true, "v=");
  aie::print_matrix(v, 2, "m=");
  aie::print_fixed(v, -1, true);
  aie::print(aie::lt(v, 2), true);
  aie::print(aie::broadcast<cfloat, 2>({0.5f, -1}), true);
  aie::print(aie::mul<acc48>(v, int16(16)), true);
}

int main(int, char** arguments) {
  const std::string_view family = arguments[1];
  if (family == "rounding") check_rounding();
  if (family == "lanewise") check_lanewise();
  if (family == "reshape") check_reshape();
  if (family == "products") check_products();
  if (family == "fft") check_fft();
  if (family == "memory") check_memory();
  if (family == "floats") check_floats();
  if (family == "libraries") check_library_names();
  if (family == "print") print_samples();
  else printf("%d checks, %d failures\n", checks, failures);
  return failures != 0;
}
