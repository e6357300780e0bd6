//! Parsing URLs. A browser has a parser for the same standard, so a page need not carry one with
//! its Unicode tables.

/// An absolute URL, normalised.
pub(crate) struct Url {
    pub(crate) text: String,
    pub(crate) scheme: String,
    /// As `scheme://host[:port]`.
    pub(crate) origin: String,
    pub(crate) path: String,
    /// Whether it has a query, a fragment, a user name or a password.
    pub(crate) has_extras: bool,
}

impl Url {
    /// The error says what is wrong, and does not quote `text`.
    #[cfg(not(target_family = "wasm"))]
    pub(crate) fn parse(text: &str) -> Result<Self, String> {
        let url = url::Url::parse(text).map_err(|cause| cause.to_string())?;
        Ok(Self {
            scheme: url.scheme().to_owned(),
            origin: url.origin().ascii_serialization(),
            path: url.path().to_owned(),
            has_extras: url.query().or(url.fragment()).or(url.password()).is_some()
                || !url.username().is_empty(),
            text: url.into(),
        })
    }

    #[cfg(target_family = "wasm")]
    pub(crate) fn parse(text: &str) -> Result<Self, String> {
        let url = web_sys::Url::new(text).or(Err("it is malformed or not absolute"))?;
        let extras = [url.search(), url.hash(), url.username(), url.password()];
        Ok(Self {
            text: url.href(),
            scheme: url.protocol().trim_end_matches(':').to_owned(),
            origin: url.origin(),
            path: url.pathname(),
            has_extras: extras.iter().any(|extra| !extra.is_empty()),
        })
    }
}
