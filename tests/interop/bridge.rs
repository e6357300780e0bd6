//! The Rust end of `interop/bridge.js`, which describes the protocol.

use std::{process::Stdio, sync::Arc};

use parking_lot::Mutex;
use serde_json::{Value, json};
use tokio::{
    io::{AsyncBufReadExt, AsyncWriteExt, BufReader},
    process::{Child, ChildStdin, Command},
    sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel},
};

use crate::{npm, support::soon};

/// A Node process. It is killed when this is dropped.
pub(crate) struct Bridge {
    pipe: tokio::sync::Mutex<(ChildStdin, UnboundedReceiver<Value>)>,
    callbacks: Arc<Mutex<Vec<UnboundedSender<Value>>>>,
    _node: Child,
}

/// The arguments with which a JavaScript callback was called.
pub(crate) struct Calls(UnboundedReceiver<Value>);

impl Bridge {
    pub(crate) fn start() -> Self {
        let folder = npm::install().expect("the interop tests need npm");
        let mut node = Command::new("node")
            .arg(folder.join("bridge.js"))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .kill_on_drop(true)
            .spawn()
            .expect("the interop tests need Node");
        let callbacks = Arc::<Mutex<Vec<UnboundedSender<Value>>>>::default();
        let (replies, reply) = unbounded_channel();
        let mut lines = BufReader::new(node.stdout.take().unwrap()).lines();
        let listeners = callbacks.clone();
        tokio::spawn(async move {
            while let Ok(Some(line)) = lines.next_line().await {
                let mut line: Value = serde_json::from_str(&line).unwrap();
                // A test may stop listening at any time.
                let _ = match serde_json::from_value::<usize>(line["callback"].take()) {
                    Ok(index) => listeners.lock()[index].send(line["value"].take()),
                    Err(_) => replies.send(line),
                };
            }
        });
        Self { pipe: (node.stdin.take().unwrap(), reply).into(), callbacks, _node: node }
    }

    /// The object that holds the client constructors and the SDK's classes.
    pub(crate) fn root() -> Value {
        json!({"$ref": 0})
    }

    /// Calls a method and awaits its result. A failure has a `message` and perhaps a `status`.
    pub(crate) async fn call(
        &self,
        target: &Value,
        method: &str,
        args: Value,
    ) -> Result<Value, Value> {
        let request = json!({"target": target, "method": method, "args": args});
        let (input, replies) = &mut *self.pipe.lock().await;
        input.write_all(format!("{request}\n").as_bytes()).await.unwrap();
        let mut reply = soon(replies.recv()).await.expect("Node has exited");
        reply.get_mut("ok").map(Value::take).ok_or_else(|| reply["error"].take())
    }

    /// A function to pass as an argument, and the calls that it gets.
    pub(crate) fn callback(&self) -> (Value, Calls) {
        let (sender, calls) = unbounded_channel();
        let mut callbacks = self.callbacks.lock();
        callbacks.push(sender);
        (json!({"$callback": callbacks.len() - 1}), Calls(calls))
    }
}

impl Calls {
    pub(crate) async fn next(&mut self) -> Value {
        soon(self.0.recv()).await.expect("Node has exited")
    }

    /// Skips calls until one is `wanted`.
    pub(crate) async fn find(&mut self, wanted: impl Fn(&Value) -> bool) -> Value {
        loop {
            let value = self.next().await;
            if wanted(&value) {
                return value;
            }
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}
