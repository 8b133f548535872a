//! The file from which training resumes.
//!
//! It has a line `espalier checkpoint VERSION`, a line of JSON, the arrays that the JSON gives the lengths of as
//! little-endian floats, and the XXH3 of all that.

use std::io::{ErrorKind, Write};
use std::path::Path;

use espalier_support::{Code, Error, Result, write_atomically_with};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

use crate::Epoch;

const SIGNATURE: &str = "espalier checkpoint ";
const VERSION: u32 = 1;

/// How far a course has come.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Standing {
    /// Of the model, the teacher, the data and the settings.
    pub digest: String,
    pub step: u64,
    /// The sum of the losses of the epoch that is under way.
    pub loss_sum: f64,
    pub score_before: f64,
    pub epochs: Vec<Epoch>,
    /// Zero is the model as it came.
    pub best_epoch: usize,
}

#[derive(Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
struct Header {
    digest: String,
    step: u64,
    best_epoch: usize,
    /// The bits of a loss and a score, since decimals may read back a hair off: first `loss_sum` and `score_before`,
    /// then each epoch's.
    measures: Vec<[u64; 2]>,
    lengths: [usize; 3],
}

#[derive(Debug, PartialEq)]
pub(crate) enum Stored {
    Nothing,
    Damaged,
    /// With the parameters, the optimiser's memory, and the best epoch's parameters.
    Whole(Standing, [Vec<f32>; 3]),
}

pub(crate) fn save(path: &Path, standing: &Standing, arrays: [&[f32]; 3]) -> Result<()> {
    let Standing { step, loss_sum, score_before, best_epoch, .. } = *standing;
    let measures =
        [[loss_sum, score_before]].into_iter().chain(standing.epochs.iter().map(|epoch| [epoch.loss, epoch.score]));
    let (measures, lengths) = (measures.map(|pair| pair.map(f64::to_bits)).collect(), arrays.map(<[f32]>::len));
    write_atomically_with(path, |file| {
        let header =
            serde_json::to_string(&Header { digest: standing.digest.clone(), step, best_epoch, measures, lengths })?;
        let numbers = arrays.iter().flat_map(|array| array.chunks(1 << 14));
        let numbers = numbers.map(|chunk| chunk.iter().flat_map(|number| number.to_le_bytes()).collect());
        let mut checksum = Xxh3::new();
        for piece in [format!("{SIGNATURE}{VERSION}\n{header}\n").into_bytes()].into_iter().chain(numbers) {
            checksum.update(&piece);
            file.write_all(&piece)?;
        }
        file.write_all(&checksum.digest().to_le_bytes())
    })
}

/// Fails on a file that must not be overwritten: a later release's, or one that is no checkpoint.
pub(crate) fn load(path: &Path) -> Result<Stored> {
    let bytes = match std::fs::read(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Stored::Nothing),
        bytes => bytes.map_err(|error| Error::io(path, &error))?,
    };
    if !bytes.iter().zip(SIGNATURE.as_bytes()).all(|(found, expected)| found == expected) {
        return Err(Error::invalid_input("is not a checkpoint; name another file").at(path.display()));
    }
    let first_line = bytes.split(|&byte| byte == b'\n').next().unwrap_or_default();
    let version = first_line.get(SIGNATURE.len()..).and_then(|digits| str::from_utf8(digits).ok()?.parse::<u32>().ok());
    if let Some(version) = version.filter(|&version| version > VERSION) {
        let message = format!("has version {version}, from a later release of Espalier");
        return Err(Error::new(Code::NewerFormat, message).at(path.display()));
    }
    Ok(parse(&bytes).unwrap_or(Stored::Damaged))
}

fn parse(bytes: &[u8]) -> Option<Stored> {
    let (content, _) =
        bytes.split_last_chunk().filter(|(content, sum)| xxh3_64(content) == u64::from_le_bytes(**sum))?;
    let mut parts = content.splitn(3, |&byte| byte == b'\n').skip(1);
    let Header { digest, step, best_epoch, measures, lengths } = serde_json::from_slice(parts.next()?).ok()?;
    let mut measures = measures.into_iter().map(|pair| pair.map(f64::from_bits));
    let [loss_sum, score_before] = measures.next()?;
    let epochs = measures.map(|[loss, score]| Epoch { loss, score }).collect();
    let standing = Standing { digest, step, loss_sum, score_before, epochs, best_epoch };
    let mut numbers = parts.next()?.as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes));
    let arrays = lengths.map(|len| numbers.by_ref().take(len).collect::<Vec<_>>());
    (arrays.each_ref().map(Vec::len) == lengths).then_some(Stored::Whole(standing, arrays))
}
