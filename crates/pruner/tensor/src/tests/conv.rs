use super::{Numbers, assert_close, on_every_isa};
use crate::*;

fn axis(input: usize, kernel: usize, stride: usize, dilation: usize, [before, after]: [usize; 2]) -> Axis {
    let reach = (kernel - 1) * dilation + 1;
    let input = input.max(reach.saturating_sub(before + after));
    Axis {
        input,
        output: (input + before + after - reach) / stride + 1,
        kernel,
        stride,
        dilation,
        pad: before as isize,
    }
}

fn random_axis(numbers: &mut Numbers, kernel: usize, plain: bool) -> Axis {
    let (stride, dilation) = if plain { (1, 1) } else { (numbers.pick(&[1, 2, 2, 3]), numbers.pick(&[1, 1, 1, 2])) };
    axis(1 + numbers.below(13), kernel, stride, dilation, [numbers.below(kernel + 1), numbers.below(kernel)])
}

fn shapes() -> Vec<ConvShape> {
    let mut numbers = Numbers(1);
    let square = |size, kernel| axis(size, kernel, 1, 1, [kernel / 2; 2]);
    // Deep enough to be summed in several blocks, and wide enough for the large blocks of tiles.
    let mut shapes: Vec<_> = [(3, 1, 1700, 70), (2, 3, 300, 20), (7, 3, 800, 40), (22, 3, 16, 16)]
        .map(|(size, kernel, inputs, outputs)| {
            let window = Window { y: square(size, kernel), x: square(size, kernel) };
            ConvShape { window, inputs, outputs, groups: 1 }
        })
        .into();
    for case in 0..160 {
        let mut kernel = || if case % 2 == 0 { 3 } else { numbers.pick(&[1, 1, 2, 3, 5]) };
        let kernels = [kernel(), kernel()];
        let [y, x] = kernels.map(|kernel| random_axis(&mut numbers, kernel, case % 4 == 0));
        let widths = [1, 3, 8, 11, 16, 23, 32, 45, 70];
        let (groups, inputs, outputs) = match case % 5 {
            0 => (numbers.pick(&widths), 1, 1),
            1 => (numbers.pick(&[2, 3]), numbers.pick(&[1, 4, 9]), numbers.pick(&[2, 16, 19])),
            _ => (1, numbers.pick(&widths), numbers.pick(&widths)),
        };
        shapes.push(ConvShape { window: Window { y, x }, inputs: inputs * groups, outputs: outputs * groups, groups });
    }
    shapes
}

/// Visits each output pixel's taps as (output pixel, tap, input pixel).
fn each_tap(window: &Window, samples: usize, mut visit: impl FnMut(usize, usize, usize)) {
    let Window { y, x } = *window;
    for pixel in 0..samples * y.output * x.output {
        for tap in 0..y.kernel * x.kernel {
            let row = (pixel / x.output % y.output * y.stride + tap / x.kernel * y.dilation) as isize - y.pad;
            let column = (pixel % x.output * x.stride + tap % x.kernel * x.dilation) as isize - x.pad;
            if (0..y.input as isize).contains(&row) && (0..x.input as isize).contains(&column) {
                visit(pixel, tap, (pixel / (y.output * x.output) * y.input + row as usize) * x.input + column as usize);
            }
        }
    }
}

#[test]
fn convolutions_their_transposes_and_their_gradients_match_plain_loops() {
    for (case, shape) in shapes().into_iter().enumerate() {
        let (mut numbers, samples) = (Numbers(case as u64), 1 + case % 3);
        let (input, weights) = (numbers.floats(samples * shape.input_len()), numbers.floats(shape.weights_len()));
        let (gradient, bias) = (numbers.floats(samples * shape.output_len()), numbers.floats(shape.outputs));
        let mut output: Vec<_> = gradient.iter().zip(bias.iter().cycle()).map(|(addend, bias)| addend + bias).collect();
        let (mut input_gradient, mut weight_gradient) = (input.clone(), vec![0.0; weights.len()]);
        let (inputs, outputs) = (shape.inputs / shape.groups, shape.outputs / shape.groups);
        each_tap(&shape.window, samples, |pixel, tap, source| {
            for filter in 0..shape.outputs {
                for channel in 0..inputs {
                    let x = source * shape.inputs + filter / outputs * inputs + channel;
                    let (w, y) = ((tap * inputs + channel) * shape.outputs + filter, pixel * shape.outputs + filter);
                    output[y] += input[x] * weights[w];
                    input_gradient[x] += gradient[y] * weights[w];
                    weight_gradient[w] += 2.0 * input[x] * gradient[y];
                }
            }
        });
        output.iter_mut().for_each(|value| *value = value.max(0.0));
        on_every_isa(|| {
            let conv = Conv::new(&shape, &weights);
            let finish = Finish { bias: Some(&bias), addend: Addend::Other(&gradient), bounds: Bounds::RELU };
            let (mut together, mut alone) = (vec![f32::NAN; output.len()], vec![f32::NAN; shape.output_len()]);
            conv.run(samples, &input, &mut together, finish);
            assert_close(&together, &output, 4e-5, shape);
            conv.run(1, &input, &mut alone, finish);
            assert_eq!(alone, together[..alone.len()], "a sample's result depends on its batch: {shape:?}");

            let mut actual = input.clone();
            let onto_output = Finish { addend: Addend::Output, ..Finish::default() };
            Conv::transposed(&shape, &weights).run(samples, &gradient, &mut actual, onto_output);
            assert_close(&actual, &input_gradient, 4e-5, shape);

            let once = || WeightGradient::of(&shape, samples, &input, &gradient);
            assert_close(&once().plus(once()).finish(), &weight_gradient, 4e-5, shape);
        });
    }
}

#[test]
fn pooling_and_its_gradient_match_plain_loops() {
    let mut numbers = Numbers(2);
    for case in 0..30 {
        let mut random = || axis(3 + numbers.below(8), 2 + numbers.below(2), 1 + numbers.below(2), 1, [case % 2; 2]);
        let (window, channels) = (Window { y: random(), x: random() }, [1, 5, 16, 37][case % 4]);
        let pooling = [Pooling::Max, Pooling::Average, Pooling::AverageWithPadding { after: [case % 2; 2] }][case % 3];
        // Coarse values, so that maxima tie.
        let input: Vec<_> =
            numbers.floats(2 * window.input_pixels() * channels).iter().map(|x| (x * 3.0).round()).collect();
        let gradient = numbers.floats(2 * window.output_pixels() * channels);
        let mut sources = vec![Vec::new(); 2 * window.output_pixels()];
        each_tap(&window, 2, |pixel, _, source| sources[pixel].push(source));
        let (mut output, mut input_gradient) = (vec![0.0; gradient.len()], vec![0.0; input.len()]);
        for at in 0..output.len() {
            let mut sources: Vec<_> =
                sources[at / channels].iter().map(|pixel| pixel * channels + at % channels).collect();
            if pooling == Pooling::Max {
                sources =
                    sources.into_iter().reduce(|a, b| if input[b] > input[a] { b } else { a }).into_iter().collect();
            }
            let counted = if case % 3 == 2 { window.taps() } else { sources.len() } as f32;
            for source in sources {
                output[at] += input[source] / counted;
                input_gradient[source] += gradient[at] / counted;
            }
        }
        on_every_isa(|| {
            let (mut actual, mut actual_gradient) = (vec![f32::NAN; output.len()], vec![0.0; input.len()]);
            pool(pooling, &window, channels, &input, &mut actual);
            assert_close(&actual, &output, 1e-6, (pooling, window));
            pool_backward(pooling, &window, channels, [&input, &actual], &gradient, &mut actual_gradient);
            assert_close(&actual_gradient, &input_gradient, 1e-6, (pooling, window));
        });
    }
}

#[test]
fn a_chain_gives_what_its_links_give_in_turn() {
    let mut numbers = Numbers(8);
    for (kernel, stride, padding, expands) in
        [(3, 1, [1, 1], true), (3, 2, [0, 1], true), (5, 2, [2, 2], false), (1, 2, [0, 0], true)]
    {
        let window = Window { y: axis(47, kernel, stride, 1, padding), x: axis(45, kernel, stride, 1, padding) };
        let pointwise = |height, width, inputs, outputs| ConvShape {
            window: Window { y: Axis::pointwise(height), x: Axis::pointwise(width) },
            inputs,
            outputs,
            groups: 1,
        };
        let middle = ConvShape { window, inputs: 70, outputs: 70, groups: 70 };
        let shapes = [pointwise(47, 45, 5, 70), middle, pointwise(window.y.output, window.x.output, 70, 9)];
        assert!(Chain::suits_middle(&middle) && Chain::suits_end(&shapes[0]) && !Chain::suits_end(&middle));
        let (weights, bias) = (shapes.map(|shape| numbers.floats(shape.weights_len())), numbers.floats(70));
        let (input, addend) = (numbers.floats(2 * shapes[0].input_len()), numbers.floats(2 * shapes[2].output_len()));
        let inner = Finish { bias: Some(&bias), addend: Addend::None, bounds: Bounds::RELU };
        let finishes = [inner, inner, Finish { addend: Addend::Other(&addend), ..Finish::default() }];
        on_every_isa(|| {
            let convs = [0, 1, 2].map(|link| Conv::new(&shapes[link], &weights[link]));
            let mut images = vec![input.clone()];
            for link in 0..3 {
                let mut output = vec![f32::NAN; 2 * shapes[link].output_len()];
                convs[link].run(2, &images[link], &mut output, finishes[link]);
                images.push(output);
            }
            let [expand, depthwise, project] = [0, 1, 2].map(|link| (&convs[link], finishes[link]));
            let mut output = vec![f32::NAN; addend.len()];
            Chain { expand: expands.then_some(expand), depthwise, project }.run(
                2,
                &images[usize::from(!expands)],
                &mut output,
            );
            assert_eq!(output, images[3]);
        });
    }
}
