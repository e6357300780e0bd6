//! Members under a back end, each with a store and a cipher key.

mod everyday;
mod format;
mod lists;
mod loopholes;
mod manual;
mod refusals;
mod removal;
mod scale;
mod screen;
mod writing;

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering},
};

use parking_lot::Mutex;
use pubnub_chat::{
    Backend, Channel, Chat, Config, Error, ErrorKind, LocalServer, LocalServerBuilder, Token,
};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{DEADLINE, Outcome};

/// `alice`, `bob` and the moderator `mod` are members of `room`. Ids under `pub.` are open.
struct Scene {
    server: LocalServer,
    /// It has the secret key, and no cipher key.
    admin: Chat,
    backend: Backend,
    /// Another copy, which serves the apps.
    front: Arc<Mutex<Option<Backend>>>,
    /// The `op` of each request that an app has made.
    asked: Arc<Mutex<Vec<String>>>,
    stores: TempDir,
    devices: AtomicUsize,
}

async fn start_backend(config: Config) -> Outcome<(Chat, Backend)> {
    let admin = Chat::connect(config.secret_key("secret")).await?;
    Ok((admin.clone(), Backend::new(admin).moderators(["mod"]).open_prefixes(["pub."])))
}

impl Scene {
    async fn new() -> Outcome<Self> {
        Self::with(LocalServer::builder()).await
    }

    async fn with(server: LocalServerBuilder) -> Outcome<Self> {
        crate::support::allow_many_files()?;
        let server = server.access_manager("secret").start().await?;
        let (admin, backend) = start_backend(server.config("server")).await?;
        let front = Arc::new(Mutex::new(Some(start_backend(server.config("server")).await?.1)));
        for user in ["alice", "bob", "mod", "eve"] {
            admin.create_user(user).name(user.to_uppercase()).await?;
        }
        backend.add_members("room", ["alice", "bob", "mod"]).await?;
        let (asked, stores, devices) = (Arc::default(), tempfile::tempdir()?, AtomicUsize::new(0));
        Ok(Self { server, admin, backend, front, asked, stores, devices })
    }

    /// The settings of one more device. With no `front`, the back end is down.
    fn config(&self, user: &str) -> Config {
        let store =
            self.stores.path().join(self.devices.fetch_add(1, Ordering::Relaxed).to_string());
        let config = self.server.config(user).timeout(DEADLINE).store(store).send_pushes(true);
        let (front, asked, user) = (self.front.clone(), self.asked.clone(), user.to_owned());
        config.cipher_key("the members' key").backend(move |request| {
            let op = serde_json::from_str::<Value>(&request).unwrap()["op"].take();
            asked.lock().extend(op.as_str().map(str::to_owned));
            let reply = front.lock().as_ref().map(|front| front.handle(&user, &request));
            async { Ok::<_, &str>(reply.ok_or("503 Service Unavailable")?.await) }
        })
    }

    async fn enter(&self, user: &str) -> Outcome<(Chat, Channel)> {
        let chat = Chat::connect(self.config(user)).await?;
        Ok((chat.clone(), chat.channel("room")))
    }

    fn take_asked(&self) -> Vec<String> {
        std::mem::take(&mut self.asked.lock())
    }

    /// A request as anyone who is signed in can write it.
    async fn ask(&self, user: &str, mut request: Value) -> Value {
        request["v"] = json!(1);
        serde_json::from_str(&self.backend.handle(user, request.to_string()).await).unwrap()
    }

    async fn token(&self, user: &str) -> Outcome<Token> {
        let reply = self.ask(user, json!({"op": "get_token"})).await;
        Ok(Token::parse(reply["ok"]["token"].as_str().ok_or_else(|| reply.to_string())?)?)
    }

    /// A client that holds one token, and never gets another.
    async fn holding_a_token(&self, user: &str) -> Outcome<Chat> {
        let token = self.token(user).await?;
        Ok(Chat::connect(self.server.config(user).auth_token(token)).await?)
    }

    /// The devices that have been pushed to since the last call.
    fn pushed(&self) -> Vec<String> {
        let pushes = self.server.take_pushes();
        let mut devices: Vec<_> =
            pushes.iter().map(|push| push.device_token().to_owned()).collect();
        devices.sort();
        devices
    }
}

fn is_denied<T>(outcome: Result<T, Error>) -> bool {
    outcome.is_err_and(|error| error.kind() == ErrorKind::AccessDenied)
}

async fn can_read(chat: &Chat, channel: &str) -> bool {
    match chat.channel(channel).get_history().await {
        Ok(_) => true,
        refused => !is_denied(refused),
    }
}
