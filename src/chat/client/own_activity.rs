//! Records now and then that the current user is active.

use std::{
    sync::{Arc, Weak},
    time::{Duration, SystemTime},
};

use super::chat::{Chat, Client};
use crate::{
    conventions::LAST_ACTIVE,
    host,
    model::{ConnectionState, Edit, Owner},
};

/// After a failure, or while the client is paused.
const RETRY_PAUSE: Duration = Duration::from_secs(30);

impl Chat {
    pub(super) fn start_recording_activity(&self) {
        let Some(interval) = self.settings().activity_interval else { return };
        let (client, stopped) = (Arc::downgrade(&self.client), self.hub().stopped());
        self.client.transport.runtime().spawn(async move {
            let recording = async {
                loop {
                    // A little early, so that the user never looks inactive between two stamps.
                    let pause = if record(&client).await { interval / 10 * 9 } else { RETRY_PAUSE };
                    host::sleep(pause).await;
                }
            };
            tokio::select! {
                () = recording => {}
                () = stopped => {}
            }
        });
    }
}

async fn record(client: &Weak<Client>) -> bool {
    let chat = client.upgrade().map(|client| Chat { client });
    let Some(chat) = chat.filter(|chat| chat.status().state() != ConnectionState::Paused) else {
        return false;
    };
    let millis =
        host::wall_clock().duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_millis();
    let edit = Edit::of_custom_keys([(LAST_ACTIVE, Some(millis.to_string().into()))]);
    chat.update_object(&Owner::User(chat.user_id().clone()), &edit, None).await.is_ok()
}
