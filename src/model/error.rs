//! The one error type.

use std::{fmt, sync::Arc, time::Duration};

use super::{ChannelId, UserId};

pub(crate) type BoxError = Box<dyn std::error::Error + Send + Sync>;

/// A result whose error is this crate's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, named for what the caller can do next.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// An argument or setting is wrong. With no [`Error::status`], no request carried it.
    InvalidInput,
    /// The user, channel, membership or message does not exist.
    NotFound,
    /// The object to create exists already.
    AlreadyExists,
    /// The object changed since it was read. Read it again and retry.
    Conflict,
    /// The keys or the token do not permit this, or the token provider failed.
    AccessDenied,
    /// Too many requests. Wait for [`Error::retry_after`], if there is one.
    RateLimited,
    /// No answer came in time. A write may have gone through.
    Timeout,
    /// The service could not be reached, or the connection broke.
    Network,
    /// The service reported a fault of its own.
    Service,
    /// The answer was not whole JSON, had the wrong shape or was too large.
    InvalidResponse,
    /// The client was closed, or its runtime has shut down.
    Closed,
    /// The local server could not start or use its data file.
    LocalServer,
    /// The outbox holds as many messages as it may. Wait for some to be sent, or cancel some.
    OutboxFull,
    /// The queued message was cancelled.
    Cancelled,
    /// The offline store cannot be opened or written.
    Store,
    /// A file or a forwarded message is encrypted with another key, is damaged, or is not
    /// encrypted.
    Decryption,
}

/// One reason why the service refused a request.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ErrorDetail {
    pub(crate) message: String,
    pub(crate) location: Option<String>,
    pub(crate) location_kind: Option<String>,
}

impl ErrorDetail {
    /// What is wrong.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// The query parameter, or the dotted path into the body, that is wrong.
    pub fn location(&self) -> Option<&str> {
        self.location.as_deref()
    }

    /// Which part of the request holds it: `path`, `query`, `header` or `body`.
    pub fn location_kind(&self) -> Option<&str> {
        self.location_kind.as_deref()
    }
}

/// Any failure of this crate. It never holds a key or a token.
///
/// # Errors of any request
///
/// Each call's own page lists the errors that are particular to it. Besides those, any call that
/// makes a request can fail in these ways:
///
/// - [`Network`](crate::ErrorKind::Network), [`Timeout`](crate::ErrorKind::Timeout),
///   [`Service`](crate::ErrorKind::Service) or [`RateLimited`](crate::ErrorKind::RateLimited) in an
///   outage, once its [retries](crate::Config::retries) are spent.
/// - [`AccessDenied`](crate::ErrorKind::AccessDenied) if the token lacks a
///   [permission](crate::Permissions), a switch of the keyset is off, or the user [is signed
///   out](Self::is_signed_out).
/// - [`InvalidResponse`](crate::ErrorKind::InvalidResponse) if the answer cannot be read.
/// - [`Closed`](crate::ErrorKind::Closed) after the client has closed.
///
/// An error that the service reports inside an HTTP 200 is an error like any other.
#[derive(Clone)]
pub struct Error {
    inner: Box<Inner>,
}

#[derive(Debug, Clone)]
struct Inner {
    kind: ErrorKind,
    message: String,
    field: Option<String>,
    refusal: Option<Refusal>,
    written: Vec<UserId>,
    /// No connection was made, so the request certainly did not arrive.
    unsent: bool,
    access: Access,
    source: Option<Arc<dyn std::error::Error + Send + Sync>>,
}

/// What a failure says about the user's token.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Access {
    Unknown,
    /// The provider is out of reach.
    ProviderOutage,
    /// The provider will not give a token.
    SignedOut,
    /// The token was refused, and no later one has been tried.
    AwaitsToken,
    /// The token was refused, and it is the best that can be had.
    Settled,
}

/// What an answer with an error status said, besides its message.
#[derive(Debug, Clone, Default)]
pub(crate) struct Refusal {
    pub(crate) status: u16,
    pub(crate) details: Vec<ErrorDetail>,
    pub(crate) channels: Vec<String>,
    /// The permission that the request needed, and on what.
    pub(crate) needed: Option<(&'static str, String)>,
    pub(crate) retry_after: Option<Duration>,
}

impl Error {
    /// Lets a [token provider](crate::Config::token_provider) say that it cannot answer for now.
    /// The client tries again, as in any outage. Its kind is
    /// [`Network`](crate::ErrorKind::Network).
    ///
    /// To say that the user must sign in again, use [`signed_out`](Self::signed_out).
    pub fn outage(cause: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Self {
        Self::new(ErrorKind::Network, "the back end is out of reach")
            .with_access(Access::ProviderOutage)
            .with_source(cause)
    }

    /// Lets a [token provider](crate::Config::token_provider) or a [back end's
    /// closure](crate::Config::backend) say that the user must sign in again. Its kind is
    /// [`AccessDenied`](crate::ErrorKind::AccessDenied).
    ///
    /// For a failure that will pass, use [`outage`](Self::outage).
    pub fn signed_out() -> Self {
        Self::new(ErrorKind::AccessDenied, "the user is signed out").with_access(Access::SignedOut)
    }

    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        let inner = Inner {
            kind,
            message: message.into(),
            field: None,
            refusal: None,
            written: Vec::new(),
            unsent: false,
            access: Access::Unknown,
            source: None,
        };
        Self { inner: Box::new(inner) }
    }

    /// Input refused before any request. `problem` completes a sentence that starts with `field`.
    pub(crate) fn invalid(field: impl Into<String>, problem: impl fmt::Display) -> Self {
        let field = field.into();
        let mut error = Self::new(ErrorKind::InvalidInput, format!("{field} {problem}"));
        error.inner.field = Some(field);
        error
    }

    pub(crate) fn refused(message: String, refusal: Refusal) -> Self {
        let kind = match refusal.status {
            401 | 403 => ErrorKind::AccessDenied,
            404 => ErrorKind::NotFound,
            408 => ErrorKind::Timeout,
            409 => ErrorKind::AlreadyExists,
            412 => ErrorKind::Conflict,
            429 => ErrorKind::RateLimited,
            400..=499 => ErrorKind::InvalidInput,
            200..=299 | 500..=599 => ErrorKind::Service,
            _ => ErrorKind::InvalidResponse,
        };
        let mut error = Self::new(kind, message);
        error.inner.refusal = Some(refusal);
        error
    }

    pub(crate) fn closed() -> Self {
        Self::new(ErrorKind::Closed, "the client is closed")
    }

    pub(crate) fn with_source(mut self, source: impl Into<BoxError>) -> Self {
        self.inner.source = Some(Arc::from(source.into()));
        self
    }

    pub(crate) fn with_written(mut self, written: Vec<UserId>) -> Self {
        self.inner.written = written;
        self
    }

    /// Only a plain refusal is for want of a permission. Others are for the token, or a switch.
    pub(crate) fn is_plain_refusal(&self) -> bool {
        self.message().starts_with("Forbidden")
    }

    pub(crate) fn with_need(mut self, permission: &'static str, subject: &str) -> Self {
        let is_plain = self.is_plain_refusal();
        if let Some(refusal) =
            self.inner.refusal.as_mut().filter(|refusal| is_plain && refusal.status == 403)
        {
            let named: Vec<_> = refusal.channels.iter().take(5).map(String::as_str).collect();
            refusal.needed = Some((
                permission,
                if named.is_empty() { subject.to_owned() } else { named.join(", ") },
            ));
        }
        self
    }

    pub(crate) fn with_access(mut self, access: Access) -> Self {
        self.inner.access = access;
        self
    }

    pub(crate) fn with_unsent(mut self, unsent: bool) -> Self {
        self.inner.unsent = unsent;
        self
    }

    /// Blanks `secret` wherever a server's words repeat it.
    pub(crate) fn without(mut self, secret: &str) -> Self {
        let Inner { message, refusal, .. } = &mut *self.inner;
        let details = refusal.iter_mut().flat_map(|refusal| &mut refusal.details);
        for text in details.map(|detail| &mut detail.message).chain([message]) {
            *text = text.replace(secret, "[redacted]");
        }
        self
    }

    /// The class of failure.
    pub fn kind(&self) -> ErrorKind {
        self.inner.kind
    }

    /// Whether the token provider has declined to give a token, so that the user must sign in again.
    /// It is false for an outage of the provider, and for a permission that the token lacks.
    pub fn is_signed_out(&self) -> bool {
        self.inner.access == Access::SignedOut
    }

    /// The service's own words if it answered, and ours otherwise.
    pub fn message(&self) -> &str {
        &self.inner.message
    }

    /// The HTTP status, if the service answered with an error.
    pub fn status(&self) -> Option<u16> {
        self.inner.refusal.as_ref().map(|refusal| refusal.status)
    }

    /// The service's itemised reasons.
    pub fn details(&self) -> &[ErrorDetail] {
        self.inner.refusal.as_ref().map_or(&[], |refusal| &refusal.details)
    }

    /// The argument or setting that this crate refused to send.
    pub fn field(&self) -> Option<&str> {
        self.inner.field.as_deref()
    }

    /// How long the service asked callers to wait.
    pub fn retry_after(&self) -> Option<Duration> {
        self.inner.refusal.as_ref()?.retry_after
    }

    /// The users whose memberships a bulk call had written before it failed.
    pub fn written(&self) -> &[UserId] {
        &self.inner.written
    }

    /// How much of [`Self::retry_after`] background work sits out. It must try again some time.
    pub(crate) fn background_wait(&self) -> Duration {
        self.retry_after().unwrap_or_default().min(Duration::from_mins(5))
    }

    /// What a log may say. A server's own words are left out, since they can quote a message.
    pub(crate) fn for_log(&self) -> String {
        match self.status() {
            Some(status) => format!("{:?} (HTTP {status})", self.kind()),
            None => self.to_string(),
        }
    }

    /// The channels and groups that the service named as forbidden.
    pub(crate) fn refused_names(&self) -> &[String] {
        self.inner.refusal.as_ref().map_or(&[], |refusal| &refusal.channels)
    }

    /// Whether the service named `channel` as forbidden.
    pub(crate) fn refuses(&self, channel: &ChannelId) -> bool {
        self.refused_names().iter().any(|name| channel == name.as_str())
    }

    /// Whether the token lacks `channel`, as opposed to having expired or been revoked.
    pub(crate) fn forbids(&self, channel: &ChannelId) -> bool {
        self.is_plain_refusal() && self.refuses(channel)
    }

    /// Whether even the best token that can be had lacks `channel`.
    pub(crate) fn shuts_out_of(&self, channel: &ChannelId) -> bool {
        self.inner.access == Access::Settled && self.forbids(channel)
    }

    /// Whether neither waiting nor a new token is likely to help.
    pub(crate) fn is_lasting(&self) -> bool {
        let is_final = self.inner.access == Access::Settled && !self.message().starts_with("Token");
        !self.is_transient() && (!self.is_about_token() || is_final)
    }

    /// Whether access was denied by the service, and not by the token provider.
    pub(crate) fn is_service_refusal(&self) -> bool {
        matches!(self.status(), Some(401 | 403))
    }

    pub(crate) fn is_provider_outage(&self) -> bool {
        self.inner.access == Access::ProviderOutage
    }

    /// Whether it was refused, and a token that was asked for since has yet to be tried.
    pub(crate) fn awaits_token(&self) -> bool {
        self.inner.access == Access::AwaitsToken
    }

    /// Whether a new token is a reason to try again at once.
    pub(crate) fn is_about_token(&self) -> bool {
        self.kind() == ErrorKind::AccessDenied || self.is_provider_outage()
    }

    /// Whether it passes, and the service certainly did not act on the request.
    pub(crate) fn is_unsent(&self) -> bool {
        self.inner.unsent || self.kind() == ErrorKind::RateLimited
    }

    /// Whether a write that failed so may have gone through all the same.
    pub(crate) fn leaves_outcome_open(&self) -> bool {
        match self.status() {
            Some(status) => status == 408 || status >= 500,
            None => {
                matches!(
                    self.kind(),
                    ErrorKind::Network | ErrorKind::Timeout | ErrorKind::InvalidResponse
                ) && !self.inner.unsent
            }
        }
    }

    /// Whether the same request could succeed a moment later.
    pub(crate) fn is_transient(&self) -> bool {
        use ErrorKind::{Network, RateLimited, Service, Timeout};
        matches!(self.kind(), Network | RateLimited | Service | Timeout)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_printable(f, self.message())?;
        if let Some(status) = self.status() {
            write!(f, " (HTTP {status})")?;
        }
        if let Some((permission, subject)) =
            self.inner.refusal.as_ref().and_then(|refusal| refusal.needed.as_ref())
        {
            write!(f, "; the token likely lacks `{permission}` on ")?;
            write_printable(f, subject)?;
        }
        for detail in self.details() {
            f.write_str("; ")?;
            if let Some(location) = detail.location() {
                write_printable(f, location)?;
                f.write_str(": ")?;
            }
            write_printable(f, detail.message())?;
        }
        match self.written().len() {
            0 => Ok(()),
            count => write!(f, "; {count} memberships were written first"),
        }
    }
}

/// Errors end up on terminals, and a server's text must not steer one.
fn write_printable(f: &mut fmt::Formatter<'_>, text: &str) -> fmt::Result {
    text.chars().try_for_each(|c| {
        if c.is_control() { write!(f, "{}", c.escape_default()) } else { write!(f, "{c}") }
    })
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut debug = f.debug_struct("Error");
        debug.field("kind", &self.kind()).field("message", &self.to_string());
        if let Some(source) = &self.inner.source {
            debug.field("source", source);
        }
        debug.finish()
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        Some(self.inner.source.as_deref()?)
    }
}
