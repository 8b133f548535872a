// The calls and cycles of each function and pipelined loop, for the profile. Part of clock.h.
#pragma once

namespace espalier::cost {

struct Term {
  const int64_t* count;
  int64_t ticks, begun, ended;  // its weights
};

// A function without its callees, or a loop. crates/simulator/timing/src/emit/table.rs writes these.
struct Part {
  const char* label;
  const Term* terms;
  int64_t term_count;
  // The entries seen so far, or -1 once one came inside another. The rest is in ticks.
  int64_t entries, at_last_entry, min, max;
};

// crates/simulator/adf/src/parts.rs mirrors this.
struct PartTotals {
  int64_t passes;
  double cycles, min, max;
};

ESPALIER_SECTION_BOUND(Part, parts_begin, "__start_espalier_parts", "start$__DATA$espalier_parts");
ESPALIER_SECTION_BOUND(Part, parts_end, "__stop_espalier_parts", "end$__DATA$espalier_parts");

}  // namespace espalier::cost

// The call is put into g++'s finished assembly, where every register may be in use.
#if defined(__x86_64__) && !defined(__clang__)
#define ESPALIER_KEEPS_REGISTERS gnu::no_caller_saved_registers, gnu::target("general-regs-only")
#else
#define ESPALIER_KEEPS_REGISTERS
#endif

extern "C" {
// Runs as a function is entered. What it has spent since its last entry is then one whole call.
[[gnu::weak, gnu::visibility("hidden"), gnu::no_sanitize_address, ESPALIER_KEEPS_REGISTERS]] void espalier_enter(
    void* function) {
  auto& part = *static_cast<espalier::cost::Part*>(function);
  if (part.entries < 0) return;
  int64_t ticks = 0, ended = 0;
  for (const auto* term = part.terms; term != part.terms + part.term_count; ++term) {
    ticks += *term->count * term->ticks;
    ended += *term->count * term->ended;
  }
  const int64_t call = ticks - part.at_last_entry;
  if (part.entries == 1 || call < part.min) part.min = call;
  if (call > part.max) part.max = call;
  part.at_last_entry = ticks;
  part.entries = ended == part.entries ? ended + 1 : -1;
}

[[gnu::weak, gnu::visibility("default")]] void espalier_profile(
    void (*add)(void* context, const char* label, const espalier::cost::PartTotals*), void* context) {
  using namespace espalier::cost;
  for (const Part* stored = parts_begin; stored != parts_end; ++stored) {
    Part part = *stored;
    int64_t ticks = 0, begun = 0, ended = 0;
    for (const Term* term = part.terms; term != part.terms + part.term_count; ++term) {
      ticks += *term->count * term->ticks;
      begun += *term->count * term->begun;
      ended += *term->count * term->ended;
    }
    // A copy that the compiler inlined late reports no entries. A call that is still under way does not count.
    const bool is_known = part.entries == begun && ended > 0;
    if (begun == ended) espalier_enter(&part);
    const double cycle = ticks_per_cycle;
    const PartTotals totals{begun, ticks / cycle, is_known ? part.min / cycle : -1, is_known ? part.max / cycle : -1};
    add(context, part.label, &totals);
  }
}
}

#undef ESPALIER_KEEPS_REGISTERS
