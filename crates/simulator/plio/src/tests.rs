use espalier_support::Code;
use proptest::prelude::*;

use super::Scalar::*;
use super::*;

fn layout(scalar: Scalar, width_bits: u32) -> Layout {
    Layout { scalar, width_bits, hex: false, binary: false }
}

fn beat(data: u128, words: u8, last: bool) -> Beat {
    Beat { data, words, last, stall: 0 }
}

fn read(name: &str, content: impl AsRef<[u8]>, layout: Layout) -> Result<Vec<Beat>> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(name);
    std::fs::write(&path, content).unwrap();
    let mut reader = Reader::open(&path, layout)?;
    std::iter::from_fn(|| reader.next_beat().transpose()).take(1000).collect()
}

fn written(name: &str, beats: &[(Beat, u64)], layout: Layout, timestamps: Timestamps) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("new").join(name);
    let mut writer = Writer::create(&path, layout, timestamps).unwrap();
    beats.iter().for_each(|(beat, time)| writer.write(beat, *time).unwrap());
    writer.flush().unwrap();
    std::fs::read(path).unwrap()
}

#[test]
fn the_first_value_lands_in_the_low_bits() {
    let cases = [
        (Int8, 32, "1 2 3 -1", 0xff03_0201),
        (Uint8, 32, "255 0 0 1", 0x0100_00ff),
        (Int16, 64, "-32768 32767 0 1", 0x0001_0000_7fff_8000),
        (Int64, 128, "-9.223372036854775807e+18 1", 0x1_8000_0000_0000_0001),
        (Uint64, 64, "18446744073709551615", u64::MAX.into()),
        (Word, 64, "2415853568 -1", 0xffff_ffff_8fff_0000),
        (Int8, 32, "268369921 0 0 7", 0x0700_0001),
        (Float, 64, "1 -2.5e-1", 0xbe80_0000_3f80_0000),
        (Bfloat16, 32, "1.00390625 1.01171875", 0x3f82_3f80),
    ];
    for (scalar, width, line, data) in cases {
        assert_eq!(read("in.txt", line, layout(scalar, width)), Ok(vec![beat(data, (width / 32) as u8, false)]));
    }
    let hex = Layout { hex: true, ..layout(Int16, 32) };
    assert_eq!(read("in.txt", "0xFFFE 1a", hex), Ok(vec![beat(0x001a_fffe, 1, false)]));
}

#[test]
fn text_as_people_save_it_reads_like_a_clean_file() {
    let expected = Ok(vec![beat(0xffff_fffe_0000_0001, 2, false), beat(300, 1, true)]);
    for form in [
        "1 -2\nTLAST\n300\n",
        "\u{feff}+1\t-2 \r\n\r\ntlast\r\n  300",
        "1 -2\rTLAST\r300\r",
        "# samples\n1.000e+00 -2.000000000000000000e+00\nTLAST\n3e2\n\n",
        "T 4 ns\n1 -2 \nT 8 ns\nTLAST\n300 \n",
        "1,\u{a0}\u{2212}2\nTLAST\n0300.\n",
    ] {
        assert_eq!(read("in.txt", form, layout(Int32, 64)), expected, "{form:?}");
        let utf16: Vec<u8> = form.encode_utf16().flat_map(u16::to_le_bytes).collect();
        assert_eq!(read("in.txt", utf16, layout(Int32, 64)), expected, "{form:?} in UTF-16");
    }
}

#[test]
fn short_lines_are_joined_where_they_add_up_to_a_beat() {
    let expected = vec![beat(0x0004_0003_0002_0001, 2, false), beat(0x0008_0007_0006_0005, 2, false)];
    assert_eq!(read("in.txt", "1 2\n3 4\n5\n6 7 8", layout(Int16, 64)), Ok(expected));
    let lost_value = read("in.txt", "1 2 3\n5 6 7 8", layout(Int16, 64)).unwrap_err();
    assert!(lost_value.message.contains(":1: a 64-bit PLIO takes 4 int16 values on each line, but there are 3"));
}

#[test]
fn csv_repeats_stalls_and_keeps() {
    let repeated = beat(0x8_0000_0007, 2, false);
    let expected = Ok(vec![Beat { stall: 21, ..repeated }, repeated, beat(9, 1, true)]);
    for form in [
        "CMD, D, D, TLAST, TKEEP\nSTALL:20\nSTALL\nCOMMENT, a, b\nDATA:2, 7, 8, 0, -1\nDATA, 9, , 1, 0x0F\n",
        "sep=;\r\n\"cmd\";d;d;tkeep;tlast\r\nstall:21;;;;\r\n;;;;\r\ndata:2;7;8;;\r\nDATA;9;5;15;TRUE\r\n",
    ] {
        assert_eq!(read("in.CSV", form, layout(Int32, 64)), expected, "{form:?}");
    }
    assert_eq!(read("in.csv", "CMD;D\nDATA;0,5", layout(Float, 32)), Ok(vec![beat(0x3f00_0000, 1, false)]));
}

#[test]
fn a_fault_names_its_line_and_cause() {
    let cases = [
        ("in.txt", Int16, "1 2\r\n\r\n3\r\n", ":3: a 32-bit PLIO takes 2 int16 values on each line, but there are 1"),
        ("in.txt", Int16, "1 2 3", ":1: a 32-bit PLIO takes 2 int16 values on each line, but there are 3"),
        ("in.txt", Int16, "1 32768", ":1: \"32768\" is out of range for int16 (-32768 to 32767)"),
        ("in.txt", Uint32, "-1", "out of range for uint32"),
        ("in.txt", Int32, "1e400", "out of range for int32"),
        ("in.txt", Int32, "1\n2.5", ":2: \"2.5\" is not a whole number"),
        ("in.txt", Int32, "nan", "\"nan\" is not a number"),
        ("in.txt", Int32, "0x10", "needs the PLIO's hex flag"),
        ("in.txt", Int16, "1,000", "put blanks between values"),
        ("in.txt", Float, "1e39", "out of range for float"),
        ("in.txt", Int16, "TLAST\n1", ":2: a short line after TLAST must fill whole 32-bit words"),
        ("in.txt", Int32, "1\nTLAST", ":2: TLAST marks the line after it"),
        ("in.csv", Int32, "1,2", ":1: the header must be CMD"),
        ("in.csv", Int32, "CMD,D,D", "but there are 2 D columns"),
        ("in.csv", Int32, "CMD,D\nDATA,1,2", ":2: the header has 2 columns, but this row has 3"),
        ("in.csv", Int32, "CMD,D\nDATA:x,1", "no valid count"),
        ("in.csv", Int32, "CMD,D\nSEND,1", "\"SEND\" is not one of the commands"),
        ("in.csv", Int32, "CMD,D,TKEEP\nDATA,1,3", "TKEEP must be"),
    ];
    for (name, scalar, content, cause) in cases {
        let error = read(name, content, layout(scalar, 32)).unwrap_err();
        assert!(error.code == Code::InvalidInput && error.message.contains(name), "{error}");
        assert!(error.message.contains(cause), "{error}");
    }
    assert!(read("in.txt", "1 ".repeat(1 << 20), layout(Int32, 32)).unwrap_err().message.contains("1 MiB"));
    assert!(read("in.txt", "1", layout(Int64, 32)).unwrap_err().message.contains("cannot carry int64"));
}

#[test]
fn output_is_spelled_as_the_vendors() {
    let beats = [(beat(0xfff9_000c, 1, false), 1_996_800), (beat(0xfff7_000f, 1, true), 2_000_000)];
    let cases = [
        ("out.txt", Timestamps::Auto, "T 1996800 ps\n12 -7 \nT 2 us\nTLAST\n15 -9 \n"),
        ("out.txt", Timestamps::Nanoseconds, "T 1996.8 ns\n12 -7 \nT 2000 ns\nTLAST\n15 -9 \n"),
        ("out.txt", Timestamps::None, "12 -7 \nTLAST\n15 -9 \n"),
        ("out.csv", Timestamps::None, "CMD, D, D, TLAST, TKEEP\nDATA:1, 12, -7, 0, -1\nDATA:1, 15, -9, 1, -1\n"),
    ];
    for (name, timestamps, expected) in cases {
        assert_eq!(String::from_utf8(written(name, &beats, layout(Int16, 32), timestamps)).unwrap(), expected);
    }
    let floats = [7.0f32, -0.001, 3e20, f32::INFINITY].iter().rev().fold(0, |data, x| data << 32 | x.to_bits() as u128);
    assert_eq!(
        written("out.txt", &[(beat(floats, 4, false), 0)], layout(Float, 128), Timestamps::None),
        b"7.000000000e+00 -1.000000047e-03 3.000000060e+20 inf \n"
    );
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn what_is_written_reads_back(
        scalar in prop::sample::select(vec![Int8, Uint8, Int16, Uint16, Int32, Uint32, Int64, Uint64, Word, Float, Bfloat16]),
        name in prop::sample::select(vec!["port.txt", "port.csv"]),
        hex: bool, binary: bool, data: u128, last: bool,
    ) {
        // One clear exponent bit in every float keeps NaNs out, whose payloads text cannot hold.
        let finite = if matches!(scalar, Float | Bfloat16) { !(u128::MAX / 0xffff * 0x4000) } else { u128::MAX };
        let sent = beat(data & finite, 4, last && !binary);
        let layout = Layout { scalar, width_bits: 128, hex, binary };
        prop_assert_eq!(read(name, written(name, &[(sent, 800)], layout, Timestamps::Auto), layout), Ok(vec![sent]));
    }

    #[test]
    fn noise_gives_beats_or_a_located_fault(
        name in prop::sample::select(vec!["in.txt", "in.csv"]),
        noise in "(CMD,D,D,TLAST,TKEEP\n)?(DATA|STALL|TLAST|0x|é|[-+.,;:eE0-9 \n\r\t\"]){0,40}",
    ) {
        if let Err(error) = read(name, noise, layout(Int32, 64)) {
            prop_assert!(error.message.contains(&[name, ":"].concat()));
        }
    }
}
