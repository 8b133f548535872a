/// The end of a message about an unknown name: `; did you mean "x"?`, or nothing where no name is close.
pub fn did_you_mean<'a>(typed: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let typed = typed.to_lowercase();
    known
        .into_iter()
        .map(|name| (strsim::damerau_levenshtein(&typed, &name.to_lowercase()), name))
        .filter(|(distance, _)| *distance <= typed.len().div_ceil(3))
        .min_by_key(|(distance, _)| *distance)
        .map_or_else(String::new, |(_, name)| format!("; did you mean \"{name}\"?"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_close_name_is_suggested() {
        assert_eq!(did_you_mean("VC1920", ["ve2802", "vc1902"]), "; did you mean \"vc1902\"?");
        assert_eq!(did_you_mean("conv", ["ve2802", "vc1902"]), "");
    }
}
