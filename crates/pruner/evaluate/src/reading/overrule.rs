//! The user's word on how an output is read: `KIND`, `OUTPUT=KIND` or `OUTPUT[FROM:TO]=KIND`.

use std::ops::Range;

use espalier_support::{Error, Result, did_you_mean};

use super::{Part, Reading, Readings};

/// The output, which is empty for all, its channels, and the kind.
fn parse(rule: &str) -> (&str, Option<Range<usize>>, &str) {
    let (target, kind) = rule.rsplit_once('=').unwrap_or(("", rule));
    let ranged = || {
        let (name, range) = target.trim().strip_suffix(']')?.rsplit_once('[')?;
        let (from, to) = range.split_once(':')?;
        Some((name, Some(from.trim().parse().ok()?..to.trim().parse().ok()?)))
    };
    let (name, channels) = ranged().unwrap_or((target.trim(), None));
    (name, channels, kind.trim())
}

pub fn names(rule: &str, output: &str, part: &Part) -> bool {
    let (name, channels, _) = parse(rule);
    (name.is_empty() || name == output) && channels.is_none_or(|range| range.contains(&part.channels.start))
}

pub fn apply(rule: &str, readings: &mut Readings) -> Result<()> {
    let refuse = |cause: String| Error::invalid_argument(format!("read \"{rule}\": {cause}"));
    let ((name, channels, kind), Readings { outputs, parts, probe, .. }) = (parse(rule), readings);
    let Some(&(_, reading)) = Reading::NAMES.iter().find(|known| known.0.eq_ignore_ascii_case(kind)) else {
        return Err(refuse(format!("the kinds are {}", Reading::NAMES.map(|known| known.0).join(", "))));
    };
    if !name.is_empty() && !outputs.iter().any(|output| output == name) {
        let hint = did_you_mean(name, outputs.iter().map(String::as_str));
        return Err(refuse(format!("the scored outputs are {}{hint}", outputs.join(", "))));
    }
    for part in std::mem::take(parts) {
        let is_named = name.is_empty() || outputs[part.output] == name;
        let chosen = channels.clone().unwrap_or(0..part.width);
        if is_named && (chosen.is_empty() || chosen.end > part.width) {
            return Err(refuse(format!("\"{}\" has the channels 0:{}", outputs[part.output], part.width)));
        }
        let Range { start, end } = part.channels;
        let [from, to] = [chosen.start, chosen.end].map(|at| if is_named { at.clamp(start, end) } else { end });
        // Without a Sigmoid in sight, numbers from 0 to 1 are probabilities all the same.
        let is_unit = probe.get(part.output).is_some_and(|all| all.iter().all(|value| (0.0..=1.0).contains(value)));
        let is_squashed =
            reading != Reading::Logits && (part.is_squashed || is_unit || reading == Reading::Probabilities);
        let pieces = [
            Part { channels: start..from, ..part.clone() },
            Part { channels: from..to, reading, is_squashed, ..part.clone() },
            Part { channels: to..end, ..part },
        ];
        parts.extend(pieces.into_iter().filter(|piece| !piece.channels.is_empty()));
    }
    if parts.iter().all(|part| part.reading == Reading::Ignore) {
        return Err(refuse("nothing is left to score".into()));
    }
    Ok(())
}
