use super::*;

fn spec(name: &str, shape: &[usize]) -> InputSpec {
    InputSpec { name: name.into(), shape: shape.to_vec(), integer: false, is_batch_added: false }
}

fn bytes(name: &str, shape: &[usize], values: &[u8]) -> Column {
    Column::new(name, Element::Uint8, shape, values.to_vec()).unwrap()
}

fn raw() -> Options {
    Options { normalize: Some(Normalize::Raw), ..Options::default() }
}

fn first_sample(source: Source, shape: &[usize], options: &Options) -> Values {
    Dataset::open(source, &[spec("x", shape)], options).unwrap().batch(&[0]).unwrap().inputs.remove(0).values
}

#[test]
fn scoring_takes_the_test_split_and_training_the_other() {
    let labels = |prefer_training| {
        let named = [("x_train", 1), ("y_train", 2), ("x_test", 3), ("y_test", 4)];
        let columns = named.map(|(name, value)| bytes(name, &[1, 1], &[value]));
        let options = Options { prefer_training, ..raw() };
        Dataset::open(Source::Columns(columns.into()), &[spec("input", &[1, 1])], &options).unwrap().labels.unwrap()
    };
    assert_eq!([labels(false), labels(true)], [[4], [2]]);
}

#[test]
fn one_hot_rows_name_a_class_only_where_one_value_leads() {
    assert_eq!(bytes("y", &[2, 3], &[0, 0, 1, 1, 0, 0]).labels(2).unwrap(), [2, 0]);
    assert!(bytes("y", &[2, 3], &[0, 0, 1, 1, 1, 0]).labels(2).unwrap_err().message.contains("[1]"));
}

#[test]
fn colours_move_to_the_models_end_and_order() {
    let picture = || Source::Columns(vec![bytes("x", &[1, 2, 2, 3], &[1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12])]);
    let planes = [3, 6, 9, 12, 2, 5, 8, 11, 1, 4, 7, 10].map(|value| value as f32);
    assert_eq!(first_sample(picture(), &[1, 3, 2, 2], &Options { bgr: true, ..raw() }), Values::F32(planes.into()));
}

#[test]
fn a_fortran_array_is_read_by_rows() {
    let header = "{'descr': '>u2', 'fortran_order': True, 'shape': (2, 3), }";
    let values = [1u16, 4, 2, 5, 3, 6].map(u16::to_be_bytes);
    let file = [b"\x93NUMPY\x01\x00", &[header.len() as u8, 0][..], header.as_bytes(), values.as_flattened()].concat();
    assert_eq!(first_sample(Source::Bytes(file), &[1, 3], &raw()), Values::F32(vec![1.0, 2.0, 3.0]));
}

#[test]
fn a_larger_draw_holds_the_smaller_one() {
    let columns = vec![bytes("x", &[100, 2], &[0; 200])];
    let data = Dataset::open(Source::Columns(columns), &[spec("x", &[1, 2])], &raw()).unwrap();
    assert!(data.draw(10, 1).iter().all(|index| data.draw(30, 1).contains(index)));
    assert_ne!(data.draw(10, 1), data.draw(10, 2));
    assert_eq!(data.draw(200, 1).len(), 100);
}
