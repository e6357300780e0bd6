//! Runs contenders against a feed, checks what they delivered and takes medians.

use std::{path::PathBuf, process::Stdio};

use serde_json::Value;
use tokio::process::Command;

use crate::{
    Result,
    feed::Requests,
    job::{Job, Work},
    meter::Sample,
    npm,
    process::Process,
};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Contender {
    Floor,
    Ours,
    Core,
    Chat,
}

impl Contender {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Floor => "floor",
            Self::Ours => "pubnub-chat",
            Self::Core => "pubnub",
            Self::Chat => "@pubnub/chat",
        }
    }
}

/// Medians over one contender's runs. All are NaN if it was skipped.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Figures {
    pub(crate) contender: Contender,
    /// CPU time for one delivery.
    pub(crate) micros: f64,
    pub(crate) megabytes: f64,
    pub(crate) megabytes_when_warm: f64,
    pub(crate) deliveries: f64,
    pub(crate) seconds: f64,
    pub(crate) wake_ups: f64,
    /// Requests after the set-up.
    pub(crate) reads: f64,
    pub(crate) requests: f64,
}

/// The contenders that can run here.
pub(crate) struct Field {
    program: PathBuf,
    script: Option<PathBuf>,
}

impl Field {
    pub(crate) async fn gather() -> Result<Self> {
        let node = Command::new("node").arg("--version").output().await;
        let script = match node.and_then(|node| Ok((node.stdout, npm::install()?))) {
            Ok((version, folder)) => {
                println!("Official SDKs on Node {}", String::from_utf8_lossy(&version).trim());
                Some(folder.join("bench.js"))
            }
            Err(error) => {
                println!("Skipping `pubnub` and `@pubnub/chat`, which need Node and npm: {error}");
                None
            }
        };
        Ok(Self { script, ..Self::without_sdks().await? })
    }

    pub(crate) async fn without_sdks() -> Result<Self> {
        Ok(Self { program: build_contender().await?, script: None })
    }

    /// A script of `interop/`, if Node is there to run it.
    pub(crate) fn script(&self, name: &str) -> Option<PathBuf> {
        self.script.as_ref().map(|script| script.with_file_name(name))
    }

    /// The entries take turns, so that a slow spell of the machine hits them alike.
    pub(crate) async fn race<const N: usize>(
        &self,
        runs: usize,
        entries: [(Contender, Job); N],
    ) -> Result<[Figures; N]> {
        let mut lanes = Vec::new();
        for (contender, job) in entries {
            lanes.push(Lane::open(contender, job).await?);
        }
        for _ in 0..runs {
            for lane in &mut lanes {
                if let Some(mut process) = self.start(lane)? {
                    let name = lane.contender.name();
                    lane.run(&mut process).await.map_err(|error| format!("{name}: {error}"))?;
                }
            }
        }
        Ok(std::array::from_fn(|index| lanes[index].figures()))
    }

    /// Runs the floor or this crate once, as the program that `tool` is given, until `tool` exits.
    pub(crate) async fn run_under(&self, mut tool: Command, who: Contender, job: Job) -> Result {
        let mut lane = Lane::open(who, job).await?;
        let role = if who == Contender::Floor { "--floor" } else { "--ours" };
        tool.arg(&self.program).args([role, &lane.origin, &serde_json::to_string(&job)?]);
        let mut process = Process::start(&mut tool)?;
        lane.run(&mut process).await?;
        process.finish().await
    }

    fn start(&self, lane: &Lane) -> Result<Option<Process>> {
        let (origin, job) = (lane.origin.as_str(), serde_json::to_string(&lane.job)?);
        let rust = |role| Process::start(Command::new(&self.program).args([role, origin, &job]));
        Ok(Some(match (lane.contender, &self.script) {
            (Contender::Floor, _) => rust("--floor")?,
            (Contender::Ours, _) => rust("--ours")?,
            (sdk, Some(script)) => {
                Process::start(Command::new("node").arg(script).args([sdk.name(), origin, &job]))?
            }
            (_, None) => return Ok(None),
        }))
    }
}

async fn build_contender() -> Result<PathBuf> {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args([
        "bench",
        "--bench",
        "contender",
        "--no-run",
        "--message-format=json-render-diagnostics",
    ]);
    let built = cargo.stdout(Stdio::piped()).spawn()?.wait_with_output().await?;
    let mut messages =
        serde_json::Deserializer::from_slice(&built.stdout).into_iter::<Value>().flatten();
    let artifact = messages.find(|message| message["target"]["name"] == "contender");
    Ok(artifact
        .as_ref()
        .and_then(|built| built["executable"].as_str())
        .ok_or("the contender did not build")?
        .into())
}

struct Lane {
    contender: Contender,
    job: Job,
    feed: Process,
    origin: String,
    runs: Vec<(Sample, Requests)>,
}

impl Lane {
    async fn open(contender: Contender, job: Job) -> Result<Self> {
        let mut feed = Process::role(&["--feed", &serde_json::to_string(&job)?])?;
        let origin = feed.hear().await?;
        Ok(Self { contender, job, feed, origin, runs: Vec::new() })
    }

    async fn run(&mut self, process: &mut Process) -> Result {
        process.hear::<String>().await?;
        self.feed.ask::<Requests>(self.job.all_rounds()).await?;
        let sample: Sample = process.hear().await?;
        let requests = self.feed.ask(0).await?;

        let looks_inside = self.contender != Contender::Floor && self.job.work != Work::Idle;
        let expected = (self.job.deliveries(), looks_inside.then(|| self.job.checksum()));
        let found = (sample.deliveries, sample.checksum);
        if found != expected {
            return Err(format!("deliveries and checksum are {found:?}, not {expected:?}").into());
        }
        self.runs.push((sample, requests));
        Ok(())
    }

    #[expect(clippy::cast_precision_loss, reason = "far below 2^53")]
    fn figures(&self) -> Figures {
        let of = |figure: &dyn Fn(&Sample, &Requests) -> f64| {
            median(self.runs.iter().map(|(sample, requests)| figure(sample, requests)).collect())
        };
        let deliveries = (self.job.rounds * self.job.per_round) as f64;
        Figures {
            contender: self.contender,
            micros: of(&|run, _| (run.after.cpu_micros - run.before.cpu_micros) / deliveries),
            megabytes: of(&|run, _| run.after.peak_bytes / 1e6),
            megabytes_when_warm: of(&|run, _| run.before.peak_bytes / 1e6),
            deliveries,
            seconds: of(&|run, _| run.seconds),
            // The sleep that times an idle run is the benchmark's own.
            wake_ups: of(&|run, _| run.after.sleeps - run.before.sleeps - 1.0),
            reads: of(&|_, requests| requests.reads.into()),
            requests: of(&|_, requests| (requests.reads + requests.others).into()),
        }
    }
}

/// NaN if there are no values.
pub(crate) fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied().unwrap_or(f64::NAN)
}
