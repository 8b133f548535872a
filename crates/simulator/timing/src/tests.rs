//! Each rule of the model, on dumps written in g++'s form. `test/simulator/timing` has the compilers write their own.

use crate::hook::Unit::{self, *};
use crate::{Compiled, CoreTiming, LoopLimit, LoopMix, analyse};

type Change = fn(&mut CoreTiming);

/// Shapes as `espalier/cost/op.h` encodes them.
const SCALAR: u64 = 0;
const V256: u64 = 4;
const V512: u64 = 8;
const ACC: u64 = 0x200 | 6;

/// A call of a hook. Arguments with a shape are passed by reference.
fn hook(unit: Unit, issues: u64, result: u64, arguments: &[(&str, u64)]) -> String {
    let referenced = || arguments.iter().enumerate().filter(|(_, argument)| argument.1 != SCALAR);
    let references: u64 = referenced().map(|(position, _)| 1 << position).sum();
    let shapes: u64 = referenced().zip(0..).map(|((_, argument), order)| argument.1 << (10 * order)).sum();
    let operation = unit as u64 | result << 8 | issues << 18 | references << 32;
    let name = if unit.is_transfer() { "11effect_hook" } else { "9pure_hook" };
    let arguments: Vec<_> = arguments.iter().map(|argument| argument.0).collect();
    format!("_ZN8espalier4cost6detail{name}ILy{operation}ELy{shapes}EED.7 ({});", arguments.join(", "))
}

fn load(variable: usize) -> String {
    format!("D.{variable} = MEM[(struct vD.2 *)in_1 + {}B];\n", 32 * variable)
}

fn store(variable: usize) -> String {
    format!("MEM[(struct vD.2 *)out_1 + {}B] = D.{variable};\n", 32 * variable)
}

/// `D.sum += D.1 * D.1`
fn mac(unit: Unit, sum: usize, issues: u64) -> String {
    let shape = if unit == Multiply { ACC } else { V256 };
    format!(
        "D.{sum} = {}\n",
        hook(unit, issues, shape, &[(&format!("&D.{sum}"), shape), ("&D.1", V256), (&sum.to_string(), SCALAR)])
    )
}

struct Loop {
    body: String,
    restrict: &'static str,
    bound: &'static str,
}

#[derive(Debug)]
struct Timed {
    /// What each counter weighs, in cycles: the call, an iteration, and those that the body adds.
    weights: Vec<f64>,
    pipelined: Option<(f64, LoopLimit)>,
}

fn looped(body: impl Into<String>) -> Loop {
    Loop { body: body.into(), restrict: "restrict ", bound: "n_9(D)" }
}

impl Loop {
    fn time(&self, core: &CoreTiming) -> Timed {
        let Self { body, restrict, bound } = self;
        let variables: String = (1..40).map(|number| format!("  struct vD.2 D.{number};\n")).collect();
        let dump = format!(
            "voidD.1 kD.9 (struct vD.2 * {restrict}inD.3, struct vD.2 * {restrict}outD.4, intD.5 nD.6)\n{{
            {variables}
            floatD.8 fD.8;
            <bb 2> :
            __gcov0.kD.9[0] = PROF_edge_counter_1;
            goto <bb 4>; [100.00%]
            <bb 3> :
            __gcov0.kD.9[1] = PROF_edge_counter_2;
            {body}
            <bb 30> :
            in_2 = in_1 + 4096;
            out_2 = out_1 + 4096;
            i_2 = i_1 + 1;
            <bb 4> :
            # i_1 = PHI <0(2), i_2(30)>
            # in_1 = PHI <in_9(D)(2), in_2(30)>
            # out_1 = PHI <out_9(D)(2), out_2(30)>
            # x_1 = PHI <1(2), x_2(30)>
            [a [b]/k.cc:7:3] if (i_1 < {bound})
            goto <bb 3>; [89.00%]
            else
            goto <bb 5>; [11.00%]
            <bb 5> :
            return;\n}}\n"
        );
        let analysis = analyse(core, Compiled::Gcc { dump: &dump, assembly: "" }, |_| None).unwrap();
        let mut weights = vec![0.0; 4];
        let rows = analysis.code.split(".rodata").next().unwrap().lines();
        for (offset, rest) in rows.filter_map(|row| row.strip_prefix("\t.quad __gcov0.k+")?.split_once(", ")) {
            weights[offset.parse::<usize>().unwrap() / 8] =
                rest.split(',').next().unwrap().parse::<f64>().unwrap() / 4096.0;
        }
        assert!(analysis.loops.iter().all(|found| (found.file.as_str(), found.line) == ("a [b]/k.cc", 7)));
        Timed { weights, pipelined: analysis.loops.first().map(|found| (found.interval, found.limit)) }
    }

    fn interval(&self) -> (f64, LoopLimit) {
        self.time(&CoreTiming::aie1()).pipelined.expect("the loop is pipelined")
    }

    /// How many more cycles each counter weighs once a constant has changed.
    fn growth(&self, change: impl Fn(&mut CoreTiming)) -> Vec<f64> {
        let mut core = CoreTiming::aie1();
        let before = self.time(&core).weights;
        change(&mut core);
        self.time(&core).weights.iter().zip(before).map(|(after, before)| after - before).collect()
    }
}

fn each(range: std::ops::RangeInclusive<usize>, statement: impl Fn(usize) -> String) -> String {
    range.map(statement).collect()
}

fn filter() -> String {
    let product = hook(Multiply, 1, ACC, &[("&D.1", V256)]);
    format!("{}D.2 = {product}\nD.3 = {}\n{}", load(1), hook(Srs, 0, V256, &[("&D.2", ACC)]), store(3))
}

#[test]
fn the_busiest_slot_sets_the_interval() {
    let read = |port, words| format!("D.1 = {}\n", hook(StreamRead, words, V256, &[(port, SCALAR)]));
    let scalar = |name: usize| format!("_{name} = i_1 ^ {name};\n");
    let cases = [
        ("six loads", each(1..=6, load), 3.0),
        ("seven loads", each(1..=7, load), 4.0),
        ("two stores", load(1) + &each(1..=2, |to| store(to).replace("= D.2", "= D.1")), 2.0),
        ("five multiplications", load(1) + &mac(Multiply, 2, 2) + &mac(Multiply, 3, 3), 5.0),
        ("three scalar operations", each(1..=3, scalar), 3.0),
        ("eight words of one stream", read("0", 4) + &read("0", 4), 8.0),
        ("four words of each of two streams", read("0", 4) + &read("1", 4), 4.0),
        ("counters and addresses", "_1 = i_1 * 12;\n_2 = _1 + n_9(D);\n".into(), 1.0),
    ];
    for (name, body, interval) in cases {
        assert_eq!(looped(body).interval(), (interval, LoopLimit::Slots), "{name}");
    }
}

#[test]
fn a_chain_between_iterations_sets_the_interval() {
    let float_sums = |sums: [usize; 4]| looped(load(1) + &sums.map(|sum| mac(FloatMultiply, sum, 1)).concat());
    assert_eq!(float_sums([2, 2, 2, 2]).interval(), (8.0, LoopLimit::Latency));
    assert_eq!(float_sums([2, 3, 2, 3]).interval(), (4.0, LoopLimit::Slots));
    assert_eq!(float_sums([2, 2, 2, 2]).growth(|core| core.latency.float_accumulate += 1)[1], 4.0);

    let feedback =
        format!("D.2 = {}\nD.1 = {}", hook(Multiply, 1, ACC, &[("&D.1", V256)]), hook(Srs, 0, V256, &[("&D.2", ACC)]));
    assert_eq!(looped(feedback).interval(), (9.0, LoopLimit::Latency));
    assert_eq!(looped("_1 = x_1 * x_1;\nx_2 = _1 ^ 5;").interval(), (4.0, LoopLimit::Latency));
}

#[test]
fn without_restrict_a_load_waits_for_the_last_store() {
    assert_eq!(looped(filter()).interval(), (1.0, LoopLimit::Slots));
    assert_eq!(Loop { restrict: "", ..looped(filter()) }.interval(), (18.0, LoopLimit::Latency));
}

#[test]
fn a_load_waits_for_the_store_that_it_reads() {
    // The store covers bytes 96 to 127, and the next iteration's pointer is 4096 further on.
    let reading = |byte: i64| looped(filter().replace("in_1 + 32B", &format!("out_1 + {}B", byte - 4096))).interval().0;
    assert_eq!([95, 112, 127, 128].map(reading), [1.0, 18.0, 18.0, 1.0]);
}

#[test]
fn a_value_is_found_under_each_spelling_of_its_place() {
    let product = hook(Multiply, 1, ACC, &[("&MEM[(struct vD.2[2] &)&D.1][1]", V256), ("[k.cc:1:2] 0", SCALAR)]);
    let feedback = format!("D.2 = {product}\nD.1.elementsD.3[1] = {}", hook(Srs, 0, V256, &[("&D.2", ACC)]));
    assert_eq!(looped(feedback).interval(), (9.0, LoopLimit::Latency));
}

#[test]
fn what_does_not_change_is_done_once() {
    let coefficients = each(1..=6, load).replace("in_1", "in_9(D)");
    assert_eq!(looped(coefficients + &mac(Multiply, 7, 1)).interval(), (1.0, LoopLimit::Slots));
}

#[test]
fn one_vector_too_many_spills() {
    let rotate = |last: usize| {
        let step =
            |value: usize| format!("D.{value} = {}\n", hook(Shuffle, 1, V512, &[(&format!("&D.{value}"), V512)]));
        looped(each(1..=last, step)).interval()
    };
    assert_eq!(rotate(4), (4.0, LoopLimit::Slots));
    let (interval, limit) = rotate(5);
    assert!(limit == LoopLimit::Spills && interval > 5.0, "{interval}");
}

#[test]
fn values_that_need_not_be_live_together_do_not_spill() {
    let read = |value: usize| format!("D.{value} = {}\n", hook(CascadeRead, 1, V256, &[]));
    assert_eq!(looped(each(1..=16, read) + &each(1..=16, store)).interval(), (16.0, LoopLimit::Slots));
}

#[test]
fn a_compiled_loop_and_a_described_one_agree() {
    let core = CoreTiming::aie1();
    let mix = LoopMix { loads: 1, stores: 1, vector: 1, depth: core.multiply_depth(), ..LoopMix::default() };
    let weights = looped(filter()).time(&core).weights;
    assert_eq!(weights[0] + 100.0 * weights[1], (u64::from(core.call_cycles) + core.loop_cycles(&mix, 100)) as f64);
    assert_eq!((core.loop_cycles(&mix, 100), core.loop_cycles(&mix, 0)), (4 + 18 + 99, 0));
    assert_eq!([256, 257].map(|products| core.multiply_issues(products, 16, 16)), [8, 9]);
}

#[test]
fn fill_set_up_and_the_call_are_paid_once() {
    let changes: [Change; 5] = [
        |core| core.latency.load += 1,
        |core| core.latency.multiply += 1,
        |core| core.latency.srs += 1,
        |core| core.loop_setup_cycles += 1,
        |core| core.call_cycles += 1,
    ];
    for change in changes {
        assert_eq!(looped(filter()).growth(change)[..2], [1.0, 0.0]);
    }
}

#[test]
fn short_loops_and_flattened_ones_are_unrolled() {
    let core = CoreTiming::aie1();
    let is_unrolled =
        |bound, note: &str| Loop { bound, ..looped(note.to_owned() + &filter()) }.time(&core).pipelined.is_none();
    let flatten = "__asm__ __volatile__(\"/* espalier unroll */\" :  : \"X\" 0);\n";
    assert_eq!([is_unrolled("4", ""), is_unrolled("5", "")], [true, false]);
    assert_eq!([is_unrolled("50", flatten), is_unrolled("n_9(D)", flatten)], [true, false]);
}

#[test]
fn a_small_if_is_a_select_and_a_store_needs_a_branch() {
    let branch = |then: &str| {
        looped(format!(
            "_1 = *in_1;\nif (_1 > 0)\ngoto <bb 10>;\nelse\ngoto <bb 11>;
            <bb 10> :\n__gcov0.kD.9[2] = PROF_edge_counter_3;\n{then}\n<bb 11> :\n# _3 = PHI <_1(3), _2(10)>"
        ))
    };
    assert_eq!(branch("_2 = -_1;").interval(), (3.0, LoopLimit::Slots));
    let stores = branch("*out_1 = _1;");
    let timed = stores.time(&CoreTiming::aie1());
    // The load, the comparison, the branch with its delay slots and going round; then the store.
    assert_eq!((timed.pipelined, &timed.weights[1..3]), (None, &[8.0 + 1.0 + 6.0 + 2.0, 1.0][..]));
    assert_eq!(stores.growth(|core| core.branch_delay_slots += 1)[1..3], [1.0, 0.0]);
}

#[test]
fn software_routines_hold_up_the_core() {
    let cases: [(&str, Change); 4] = [
        ("f_1 = *in_1;\nf_2 = f_1 * 2.5e+0;", |core| core.routines.float_arithmetic += 1),
        ("f_1 = *in_1;\nf_2 = expfD.3 (f_1);", |core| core.routines.math += 1),
        ("_1 = *in_1;\n_2 = _1 / 7;", |core| core.routines.divide += 1),
        ("memcpyD.3 (out_1, in_1, n_9(D));", |core| core.routines.copy += 1),
    ];
    for (body, change) in cases {
        assert_eq!(looped(body).growth(change)[1], 1.0, "{body}");
    }
    assert_eq!(looped("_1 = *in_1;\n_2 = _1 / 8;").interval().0, 1.0);
}

#[test]
fn a_dump_of_another_form_is_refused() {
    for dump in ["", "void k ()\n{\n  block 2:\n  ++__gcov0.k[0];\n}\n"] {
        let refusal = analyse(&CoreTiming::aie1(), Compiled::Gcc { dump, assembly: "__gcov0.k:" }, |_| None).err();
        assert!(refusal.is_some_and(|error| error.message.contains("cannot time it")));
    }
}

#[test]
fn a_damaged_dump_does_not_panic() {
    let body = filter();
    for cut in 0..body.len() {
        let damaged = format!("{}{}", &body[..cut], &body[(cut + 3).min(body.len())..]);
        assert!(looped(damaged).time(&CoreTiming::aie1()).weights[0] > 0.0);
    }
}
