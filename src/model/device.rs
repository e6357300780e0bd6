//! Devices that can be pushed to.

use std::fmt;

/// Which of Apple's two push services an app uses.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ApnsEnvironment {
    /// For development builds.
    Development,
    /// For the store's and `TestFlight`'s builds.
    Production,
}

impl ApnsEnvironment {
    pub(crate) fn wire_name(self) -> &'static str {
        match self {
            Self::Development => "development",
            Self::Production => "production",
        }
    }
}

/// A device, by the token that its platform's push service gave it. `Debug` does not show that.
#[derive(Clone, PartialEq, Eq)]
pub struct PushDevice {
    pub(crate) token: String,
    /// The topic and environment, unless it is on FCM.
    pub(crate) apns: Option<(String, ApnsEnvironment)>,
}

impl PushDevice {
    /// A device on Firebase Cloud Messaging.
    pub fn fcm(token: impl Into<String>) -> Self {
        Self { token: token.into(), apns: None }
    }

    /// A device on Apple's push service. The topic is the app's bundle id.
    pub fn apns(
        token: impl Into<String>,
        topic: impl Into<String>,
        environment: ApnsEnvironment,
    ) -> Self {
        Self { token: token.into(), apns: Some((topic.into(), environment)) }
    }
}

impl fmt::Debug for PushDevice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PushDevice").field("apns", &self.apns).finish_non_exhaustive()
    }
}
