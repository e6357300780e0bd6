//! A headless Chromium that can reach nothing but loopback.

use std::{env, fs, process::Stdio, time::Duration};

use futures::{SinkExt, StreamExt};
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    net::TcpStream,
    process::{Child, Command},
    time::{Instant, interval, timeout},
};
use tokio_tungstenite::{WebSocketStream, client_async, tungstenite::Message};
use url::Url;

pub(crate) const DEADLINE: Duration = Duration::from_mins(1);

pub(crate) struct Browser {
    process: Child,
    url: Url,
    profile: TempDir,
}

impl Browser {
    pub(crate) async fn start() -> Self {
        Self::with(TempDir::new().unwrap()).await
    }

    /// As when its user has chosen that sites may not save data.
    pub(crate) async fn denying_storage() -> Self {
        let profile = TempDir::new().unwrap();
        let settings = json!({ "profile": { "default_content_setting_values": { "cookies": 2 } } });
        fs::create_dir(profile.path().join("Default")).unwrap();
        fs::write(profile.path().join("Default/Preferences"), settings.to_string()).unwrap();
        Self::with(profile).await
    }

    async fn with(profile: TempDir) -> Self {
        let (process, url) = Self::launch(&profile).await;
        Self { process, url, profile }
    }

    pub(crate) async fn kill_and_restart(&mut self) {
        self.process.kill().await.unwrap();
        (self.process, self.url) = Self::launch(&self.profile).await;
    }

    async fn launch(profile: &TempDir) -> (Child, Url) {
        let mut browser = Command::new(env::var_os("CHROMIUM").unwrap_or("chromium".into()))
            .args(["--headless", "--remote-debugging-port=0", "--no-proxy-server"])
            // CI runs as root, where the sandbox cannot start. The only page is ours.
            .args(["--no-sandbox", "--disable-gpu", "--disable-dev-shm-usage"])
            .arg("--disable-background-networking")
            .arg("--host-resolver-rules=MAP *.localhost 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
            .arg(format!("--user-data-dir={}", profile.path().display()))
            .stdout(Stdio::null())
            .stderr(Stdio::piped())
            .kill_on_drop(true)
            .spawn()
            .expect("Chromium is not installed");
        let mut log = BufReader::new(browser.stderr.take().unwrap()).lines();
        let url = loop {
            let line = timeout(DEADLINE, log.next_line()).await.unwrap().unwrap();
            if let Some(url) = line.expect("Chromium ended").strip_prefix("DevTools listening on ")
            {
                break Url::parse(url).unwrap();
            }
        };
        tokio::spawn(async move { while let Ok(Some(_)) = log.next_line().await {} });
        (browser, url)
    }

    pub(crate) async fn open(&self, page: &str) -> Tab {
        let stream = TcpStream::connect(("127.0.0.1", self.url.port().unwrap())).await.unwrap();
        let (socket, _) = client_async(self.url.as_str(), stream).await.unwrap();
        let mut tab = Tab {
            socket,
            target: Value::Null,
            attachment: None,
            last_id: 0,
            exceptions: Vec::new(),
        };
        // A tab behind another would get late timers.
        tab.target =
            tab.call("Target.createTarget", json!({ "url": page, "newWindow": true })).await;
        let target = json!({ "targetId": tab.target["targetId"], "flatten": true });
        tab.attachment = Some(tab.call("Target.attachToTarget", target).await["sessionId"].take());
        tab.call("Runtime.enable", json!({})).await;
        tab.until("[location.href, document.readyState]", json!([page, "complete"])).await;
        tab
    }
}

pub(crate) struct Tab {
    socket: WebSocketStream<TcpStream>,
    target: Value,
    /// The protocol's handle on the tab.
    attachment: Option<Value>,
    last_id: u64,
    /// What the page threw, which is how a panic shows.
    exceptions: Vec<Value>,
}

impl Tab {
    /// Returns once it has gone, and fails if its page has thrown anything.
    pub(crate) async fn close(mut self) {
        self.attachment = None;
        self.call("Target.closeTarget", self.target.clone()).await;
        let mut looks = interval(Duration::from_millis(50));
        while !self.call("Target.getTargetInfo", self.target.clone()).await.is_null() {
            looks.tick().await;
        }
        assert!(self.exceptions.is_empty(), "{:?}", self.exceptions);
    }

    /// For the page's origin, while this tab is open.
    pub(crate) async fn limit_storage(&mut self, bytes: u64) {
        let origin = self.evaluate("location.origin").await["result"]["value"].take();
        let quota = json!({ "origin": origin, "quotaSize": bytes });
        self.call("Storage.overrideQuotaForOrigin", quota).await;
    }

    pub(crate) async fn run(&mut self, script: &str) {
        let outcome = self.evaluate(script).await;
        assert_eq!(outcome.get("exceptionDetails"), None, "{script}");
    }

    pub(crate) async fn until(&mut self, expression: &str, expected: Value) {
        let (began, mut looks) = (Instant::now(), interval(Duration::from_millis(50)));
        loop {
            looks.tick().await;
            let found = &self.evaluate(expression).await["result"]["value"];
            if *found == expected {
                return;
            }
            let thrown = &self.exceptions;
            assert!(
                began.elapsed() < DEADLINE,
                "{expression} is {found}, not {expected}: {thrown:?}"
            );
        }
    }

    async fn evaluate(&mut self, expression: &str) -> Value {
        let parameters =
            json!({ "expression": expression, "returnByValue": true, "awaitPromise": true });
        self.call("Runtime.evaluate", parameters).await
    }

    async fn call(&mut self, method: &str, parameters: Value) -> Value {
        self.last_id += 1;
        let mut request = json!({ "id": self.last_id, "method": method, "params": parameters });
        if let Some(attachment) = &self.attachment {
            request["sessionId"] = attachment.clone();
        }
        self.socket.send(Message::text(request.to_string())).await.unwrap();
        loop {
            let frame = timeout(DEADLINE, self.socket.next()).await.unwrap().unwrap().unwrap();
            let mut frame: Value = serde_json::from_slice(&frame.into_data()).unwrap();
            if frame["id"] == self.last_id {
                return frame["result"].take();
            }
            if frame["method"] == "Runtime.exceptionThrown" {
                self.exceptions.push(frame["params"].take());
            }
        }
    }
}
