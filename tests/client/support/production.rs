//! What an app has in production: a token from its back end, a store and a cipher key.

use std::{
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
};

use parking_lot::Mutex;
use pubnub_chat::{ChannelId, Chat, Config, builders::GrantToken};
use tempfile::TempDir;

use super::{FOR_EVER, Outcome};

pub(super) const SECRET_KEY: &str = "secret";
pub(super) const CIPHER_KEY: &str = "the key that all members share";
/// Every member may mention and invite these.
const CAST: [&str; 4] = ["alice", "bob", "carol", "eve"];

pub(super) struct Production {
    pub(super) issuer: Arc<Issuer>,
    stores: TempDir,
    devices: AtomicUsize,
}

impl Production {
    pub(super) fn new(owner: Chat) -> Outcome<Self> {
        let issuer = Arc::new(Issuer { owner, policy: Mutex::default() });
        issuer.add(vec![Rule::Channel("room".into())]);
        Ok(Self { issuer, stores: tempfile::tempdir()?, devices: AtomicUsize::new(0) })
    }

    /// Every member's settings are made here.
    pub(super) fn config(&self, open: Config, user: &str) -> Config {
        let device = self.devices.fetch_add(1, Ordering::Relaxed);
        let (issuer, user) = (self.issuer.clone(), user.to_owned());
        open.cipher_key(CIPHER_KEY)
            .store(self.stores.path().join(device.to_string()))
            .token_provider(move || {
                let (issuer, user) = (issuer.clone(), user.clone());
                async move { issuer.token(&user).await }
            })
    }
}

pub(super) enum Rule {
    /// Everyone is a `chat_member` of it.
    Channel(ChannelId),
    Extra {
        user: String,
        grant: Box<dyn Fn(GrantToken) -> GrantToken + Send>,
    },
}

#[derive(Default)]
struct Policy {
    rules: Vec<Rule>,
    /// By user and number of rules, so that a flood of raw writes costs one grant.
    issued: HashMap<(String, usize), String>,
}

/// The back end's part.
pub(super) struct Issuer {
    owner: Chat,
    policy: Mutex<Policy>,
}

impl Issuer {
    pub(super) fn add(&self, rules: Vec<Rule>) {
        self.policy.lock().rules.extend(rules);
    }

    pub(super) async fn token(&self, user: &str) -> pubnub_chat::Result<String> {
        let (key, grant) = {
            let policy = self.policy.lock();
            let key = (user.to_owned(), policy.rules.len());
            if let Some(token) = policy.issued.get(&key) {
                return Ok(token.clone());
            }
            (key, self.grant(user, &policy.rules))
        };
        let token = grant.await?.as_str().to_owned();
        Ok(self.policy.lock().issued.entry(key).or_insert(token).clone())
    }

    fn grant(&self, member: &str, rules: &[Rule]) -> GrantToken {
        let (mut token, mut channels) = (self.owner.grant_token(FOR_EVER), Vec::new());
        for rule in rules {
            match rule {
                Rule::Channel(id) => channels.push(id),
                Rule::Extra { user, grant } if user == member => token = grant(token),
                Rule::Extra { .. } => {}
            }
        }
        token.chat_member(member, channels).may_notify(CAST)
    }
}
