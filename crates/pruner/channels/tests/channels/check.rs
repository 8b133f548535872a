//! What must hold for every model, whichever units are kept.

use std::io::Write;
use std::process::Command;
use std::sync::Arc;

use espalier_channels::{Channels, Kept};
use espalier_model::{Graph, Model};

use crate::net::{noise, view};

pub fn analyse(model: &Model) -> Channels {
    Channels::new(Arc::new(view(model)), &[]).unwrap()
}

pub fn assert_same_outputs(first: &Graph, second: &Graph, what: &str) {
    let inputs = [noise(first.shape(first.inputs[0]), 1.0, &mut fastrand::Rng::with_seed(7))];
    for (a, b) in first.run_plain(&inputs).unwrap().iter().zip(second.run_plain(&inputs).unwrap()) {
        let range = a.f32s().iter().fold(0.0f32, |range, x| range.max(x.abs()));
        let close = a.f32s().iter().zip(b.f32s().iter()).all(|(a, b)| (a - b).abs() <= 1e-4 * range);
        assert!(a.shape() == b.shape() && close && range > 0.0, "{what}: the outputs differ");
    }
}

/// Checks models with Espalier's own evaluation as they come, and with onnxruntime at the end.
pub struct Checker(tempfile::TempDir);

impl Checker {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// Prunes random units: half of each group, or a random share of it.
    pub fn prune(&self, name: &str, channels: &Channels, seed: u64, share: Option<f64>) -> Graph {
        let (graph, mut random) = (channels.graph(), fastrand::Rng::with_seed(seed));
        let choose = |group: &espalier_channels::Group| {
            let scores: Vec<_> = (0..group.units).map(|_| random.f64()).collect();
            group.choose(&scores, share.unwrap_or(random.f64()), 1)
        };
        let kept: Kept = channels.groups().iter().map(choose).collect();
        let slim = channels.slim(&kept).unwrap_or_else(|error| panic!("{name}: {error}"));
        let sparse = channels.sparse(&kept).unwrap();
        assert_same_outputs(&sparse, &slim, &format!("{name}, sparse and slim"));
        assert_same_outputs(&channels.widen(&kept, &slim).unwrap(), &slim, &format!("{name}, widened"));
        assert_eq!((channels.macs(&kept), sparse.macs()), (slim.macs(), graph.macs()), "{name}");

        let mut orders = channels.all();
        for (group, order) in channels.groups().iter().zip(&mut orders) {
            group.blocks.iter().for_each(|block| random.shuffle(&mut order[block.units.clone()]));
        }
        assert_same_outputs(graph, &channels.reorder(&orders).unwrap(), &format!("{name}, reordered"));

        let again = analyse(&sparse.model);
        assert_eq!(again.groups(), channels.groups(), "{name}");
        let found = again.slim(&again.nonzero()).unwrap();
        assert!(found.macs() <= slim.macs(), "{name}: zeroed channels were not found");
        assert_same_outputs(&found, &slim, &format!("{name}, slimmed by its zeros"));

        for (ending, model) in [("", &graph.model), (".sparse", &sparse.model), (".slim", &slim.model)] {
            std::fs::write(self.0.path().join(format!("{name}{ending}.onnx")), model.to_bytes().unwrap()).unwrap();
        }
        slim
    }

    /// Checks the units of each group, and the outputs of each layer once half of every group has gone.
    pub fn expect(&self, name: &str, model: &Model, units: &[usize], halved: &[usize]) -> Graph {
        let channels = analyse(model);
        let found: Vec<_> = channels.groups().iter().map(|group| group.units).collect();
        assert_eq!(found, units, "{name}: {:#?}", channels.frozen());
        let slim = self.prune(name, &channels, 1, Some(0.5));
        assert_eq!(slim.layers().iter().map(|layer| layer.outputs).collect::<Vec<_>>(), halved, "{name}");
        slim
    }

    pub fn consult_onnxruntime(self) {
        let python = std::env::var("ESPALIER_PYTHON").unwrap_or("python3".into());
        let oracle = concat!(env!("CARGO_MANIFEST_DIR"), "/../../../test/pruner/model/oracle.py");
        let result = Command::new(python).arg(oracle).arg(self.0.path()).output().ok();
        let Some(result) =
            result.filter(|result| !String::from_utf8_lossy(&result.stderr).contains("ModuleNotFoundError"))
        else {
            assert!(std::env::var_os("ESPALIER_REQUIRE_PEERS").is_none(), "needs onnx and onnxruntime");
            // Written past the harness's capture, so that the skip shows.
            return std::io::stderr().write_all(b"SKIPPED in part: needs onnx and onnxruntime\n").unwrap();
        };
        let faults = String::from_utf8_lossy(&[result.stdout, result.stderr].concat()).into_owned();
        assert!(result.status.success() && faults.is_empty(), "{faults}");
    }
}
