//! Memory and open files over time.

use std::fs;

use crate::{Result, verdict::say};

const MEASURES: [&str; 4] =
    ["server, MB", "server, open files", "a client, MB", "a client, open files"];
/// How much more the last sixth of a run may use than the sixth before it.
const GROWTH_ALLOWED: f64 = 1.1;

#[derive(Default)]
pub(crate) struct Footprints {
    samples: Vec<[f64; MEASURES.len()]>,
}

impl Footprints {
    pub(crate) fn sample(&mut self, server: u32, clients: impl Iterator<Item = u32>) -> Result {
        let (server, clients) =
            (footprint(server)?, clients.map(footprint).collect::<Result<Vec<_>>>()?);
        let of_clients = |measure: usize| mean(clients.iter().map(|client| client[measure]));
        self.samples.push([server[0], server[1], of_clients(0), of_clients(1)]);
        Ok(())
    }

    pub(crate) fn have_levelled_off(&self) -> bool {
        let verdicts = MEASURES.iter().enumerate().map(|(measure, name)| {
            let sixths = self.samples.rchunks_exact((self.samples.len() / 6).max(1)).rev();
            let means = sixths
                .map(|sixth| mean(sixth.iter().map(|sample| sample[measure])))
                .collect::<Vec<_>>();
            let is_level =
                matches!(means[..], [.., before, last] if last <= before * GROWTH_ALLOWED);
            say(is_level, &format!("{name}, in each sixth of the run: {means:.1?}"))
        });
        verdicts.filter(|is_level| !is_level).count() == 0
    }
}

/// Resident megabytes, and open files.
fn footprint(process: u32) -> Result<[f64; 2]> {
    let status = fs::read_to_string(format!("/proc/{process}/status"))?;
    let resident = status.lines().find_map(|line| line.strip_prefix("VmRSS:")?.strip_suffix("kB"));
    let kibibytes: f64 = resident.ok_or("a process has ended by itself")?.trim().parse()?;
    let files = u32::try_from(fs::read_dir(format!("/proc/{process}/fd"))?.count())?;
    Ok([kibibytes * 1024.0 / 1e6, files.into()])
}

fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / count
}
