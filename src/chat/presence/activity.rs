//! When a user was last active.

use std::time::{Duration, SystemTime};

use crate::{
    chat::entities::user::User,
    conventions::{LAST_ACTIVE, timetoken},
    host,
};

/// PubNub's Chat SDK records activity this often.
const USUAL_INTERVAL: Duration = Duration::from_mins(10);

impl User {
    /// When this snapshot says that the user was last active, by their device's clock. Only clients
    /// with [`store_user_activity`](crate::Config::store_user_activity) record it.
    pub fn last_active(&self) -> Option<SystemTime> {
        let millis = timetoken(self.custom().get(LAST_ACTIVE)?)?.as_u64();
        SystemTime::UNIX_EPOCH.checked_add(Duration::from_millis(millis))
    }

    /// Whether that was within this client's activity interval, or else within 10 minutes.
    pub fn is_active(&self) -> bool {
        let interval = self.chat.settings().activity_interval.unwrap_or(USUAL_INTERVAL);
        self.last_active().is_some_and(|last| {
            host::wall_clock().duration_since(last).unwrap_or_default() <= interval
        })
    }
}
