//! What a misspelt word may have meant.

/// The known word that is nearest to `word`, if it is near enough to be a slip.
pub(super) fn nearest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let plain = |word: &str| word.to_lowercase().replace(['-', ' '], "_");
    let word = plain(word);
    let distances =
        known.into_iter().map(|known| (strsim::damerau_levenshtein(&word, &plain(known)), known));
    let (distance, nearest) = distances.min_by_key(|(distance, _)| *distance)?;
    (distance <= (nearest.len() / 3).min(3)).then_some(nearest)
}

/// Turns "unknown key `a`, expected one of `b`, `c`" into a suggestion, if there is one to make.
pub(super) fn with_suggestion(message: String) -> String {
    let suggest = || {
        let (unknown, known) = message.strip_prefix("unknown ")?.rsplit_once("`, expected ")?;
        let nearest = nearest(unknown.split_once('`')?.1, known.split('`').skip(1).step_by(2))?;
        Some(format!("unknown {unknown}`; did you mean `{nearest}`?"))
    };
    suggest().unwrap_or(message)
}
