use super::{Numbers, assert_close, on_every_isa};
use crate::*;

#[test]
fn products_of_any_shape_and_orientation_match_plain_loops() {
    let mut numbers = Numbers(3);
    for case in 0..64 {
        let [m, k, n] = [1 + numbers.below(30), numbers.pick(&[0, 1, 7, 50, 800]), 1 + numbers.below(140)];
        let (a, b, before) = (numbers.floats(m * k), numbers.floats(k * n), numbers.floats(m * (n + 1)));
        let a_strides = if case & 1 == 0 { [k, 1] } else { [1, m] };
        let b_strides = if case & 2 == 0 { [n, 1] } else { [1, k] };
        let accumulate = case & 4 == 0;
        let mut expected = before.clone();
        for (row, column) in (0..m * n).map(|at| (at / n, at % n)) {
            let term = |i| a[row * a_strides[0] + i * a_strides[1]] * b[i * b_strides[0] + column * b_strides[1]];
            let at = row * (n + 1) + column;
            expected[at] = (0..k).map(term).sum::<f32>() + if accumulate { before[at] } else { 0.0 };
        }
        on_every_isa(|| {
            let mut c = before.clone();
            let left = Matrix::strided(&a, m, k, a_strides[0], a_strides[1]);
            matmul(left, Matrix::strided(&b, k, n, b_strides[0], b_strides[1]), &mut c, n + 1, accumulate);
            assert_close(&c, &expected, 1e-5, (m, k, n, case));
        });
    }
}

#[test]
fn a_gram_matrix_has_the_upper_triangle_of_the_product() {
    for (rows, size) in [(1, 1), (5, 9), (400, 67), (30, 145)] {
        let a = Numbers(4).floats(rows * size);
        let upper = || (0..size).flat_map(|row| (row..size).map(move |column| (row, column)));
        let expected: Vec<_> =
            upper().map(|(i, j)| a.chunks(size).map(|row| row[i] * row[j]).sum::<f32>() + 1.0).collect();
        on_every_isa(|| {
            let mut c = vec![1.0; size * size];
            for first in (0..size).step_by(50) {
                let band = Matrix::strided(&a[first..], rows, size - first, size, 1);
                gram(band, 50.min(size - first), &mut c[first * size + first..], size);
            }
            assert_close(&upper().map(|(i, j)| c[i * size + j]).collect::<Vec<_>>(), &expected, 1e-5, (rows, size));
        });
    }
}

#[test]
fn softmax_and_standardisation_match_their_formulas() {
    for width in [1, 7, 16, 45] {
        let mut numbers = Numbers(5);
        let input: Vec<_> = numbers.floats(3 * width).iter().map(|x| x * 4.0 - 100.0).collect();
        let gradient = numbers.floats(3 * width);
        let mut expected = [const { Vec::new() }; 4];
        for (x, g) in input.chunks(width).zip(gradient.chunks(width)) {
            let mean = |term: &dyn Fn(usize) -> f64| (0..width).map(term).sum::<f64>() / width as f64;
            let (x, g) = (|i: usize| f64::from(x[i]), |i: usize| f64::from(g[i]));
            let p = |i| x(i).exp() / mean(&|j| x(j).exp()) / width as f64;
            let deviation = (mean(&|j| (x(j) - mean(&x)).powi(2)) + 0.01).sqrt();
            let z = |i| (x(i) - mean(&x)) / deviation;
            for i in 0..width {
                expected[0].push(p(i) as f32);
                expected[1].push((p(i) * (g(i) - mean(&|j| p(j) * g(j)) * width as f64)) as f32);
                expected[2].push(z(i) as f32);
                expected[3].push(((g(i) - mean(&g) - z(i) * mean(&|j| z(j) * g(j))) / deviation) as f32);
            }
        }
        on_every_isa(|| {
            let [mut p, mut p_back, mut z, mut z_back] = std::array::from_fn(|_| gradient.clone());
            softmax(&input, &mut p, width);
            softmax_backward(&p, &mut p_back, width);
            standardize(&input, &mut z, width, 0.01);
            standardize_backward(&input, &z, &mut z_back, width, 0.01);
            for (part, actual) in [p, p_back, z, z_back].iter().enumerate() {
                assert_close(actual, &expected[part], 1e-5, (width, part));
            }
        });
    }
}

#[test]
fn channel_kernels_match_plain_loops() {
    for channels in [1, 11, 16, 40] {
        let mut numbers = Numbers(6);
        let [a, b] = [(); 2].map(|()| numbers.floats(150 * channels));
        let [p, q, bias] = [(); 3].map(|()| numbers.floats(channels));
        let each =
            |term: &dyn Fn(usize, usize) -> f32| (0..a.len()).map(|at| term(at, at % channels)).collect::<Vec<_>>();
        let total =
            |terms: Vec<f32>| (0..channels).map(|c| terms[c..].iter().step_by(channels).sum()).collect::<Vec<f32>>();
        let single = |sums: Vec<f64>| sums.into_iter().map(|sum| sum as f32).collect::<Vec<_>>();
        on_every_isa(|| {
            let finish = Finish { bias: Some(&bias), addend: Addend::Other(&b), bounds: Bounds::RELU };
            let mut output = vec![f32::NAN; a.len()];
            scale_channels(&a, &p, &mut output, finish);
            assert_close(&output, &each(&|at, c| (a[at] * p[c] + bias[c] + b[at]).max(0.0)), 1e-6, channels);
            let gate = Gate { scale: &q, shift: &bias, bounds: Bounds::RELU };
            let passed = each(&|at, c| if f32::mul_add(b[at], q[c], bias[c]) > 0.0 { a[at] } else { 0.0 });
            for (gate, gradient) in [(None, &a), (Some(gate), &passed)] {
                output.copy_from_slice(&a);
                combine_channels(&mut output, &b, [&p, &q, &bias], gate);
                assert_close(&output, &each(&|at, c| gradient[at] * p[c] + b[at] * q[c] + bias[c]), 1e-6, channels);
                let first = sum_channels(&a, &p, &b, &q, gate).first;
                assert_close(&single(first), &total(each(&|at, c| gradient[at] - p[c])), 1e-5, channels);
            }
            let sums = sum_channels(&a, &p, &b, &q, None);
            assert_close(
                &single(sums.products),
                &total(each(&|at, c| (a[at] - p[c]) * (b[at] - q[c]))),
                1e-5,
                channels,
            );
        });
    }
}
