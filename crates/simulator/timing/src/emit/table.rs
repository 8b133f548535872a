//! Writes the weights as C: the rows `Counter` of `espalier/cost/clock.h`, and the rows `Part` of
//! `espalier/cost/profile.h`.

use std::fmt::Write;

use super::counters::{counters_symbol, part_symbol};
use super::profile::Part;

const PRELUDE: &str = r#"#ifdef __APPLE__
#define IN(name) __attribute__((used, aligned(8), section("__DATA," name)))
#else
#define IN(name) __attribute__((used, aligned(8), section(name)))
#endif
#pragma GCC visibility push(hidden)
typedef long long number;
struct counter { number *count, ticks; };
struct term { number *count, ticks, begun, ended; };
struct part { const char *label; const struct term *terms; number count, state[4]; };
"#;

/// `functions` has the parts of each function, the whole first, whose ticks are the clock's.
pub fn source(unit: &str, functions: &[Vec<Part>]) -> String {
    let mut code = PRELUDE.to_owned();
    for (index, parts) in functions.iter().enumerate() {
        let counters = counters_symbol(unit, index);
        let _ = writeln!(code, "extern number {counters}[];");
        let ticks = parts[0].terms.iter().filter(|(_, weights)| weights[0] != 0);
        let rows: Vec<_> =
            ticks.map(|(counter, weights)| format!("{{{counters} + {counter}, {}}}", weights[0])).collect();
        if !rows.is_empty() {
            let _ = writeln!(
                code,
                "static struct counter ticks{index}[] IN(\"espalier_ticks\") = {{{}}};",
                rows.join(", ")
            );
        }
        for (number, Part { label, terms }) in parts.iter().enumerate() {
            let rows = terms.iter().map(|(counter, [ticks, begun, ended])| {
                format!("{{{counters} + {counter}, {ticks}, {begun}, {ended}}}, ")
            });
            let _ = writeln!(
                code,
                "static const struct term terms{index}_{number}[] = {{{}{{0}}}};",
                rows.collect::<String>()
            );
            let name =
                if number == 0 { part_symbol(unit, index) } else { format!("{}_{number}", part_symbol(unit, index)) };
            let label: String = label.bytes().map(|byte| format!("\\{byte:03o}")).collect();
            let row = format!("{{\"{label}\", terms{index}_{number}, {}}}", terms.len());
            let _ = writeln!(code, "struct part {name} IN(\"espalier_parts\") = {row};");
        }
    }
    code
}
