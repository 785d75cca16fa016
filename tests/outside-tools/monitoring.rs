//! The metrics, the alert rules and the dashboard, as Prometheus sees them.

use std::fs;
use std::io::{Seek, Write};
use std::net::TcpListener;
use std::process::Command;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{Process, Server, agent, checkout, eventually, run, story};

#[test]
fn promtool_accepts_the_metrics() {
    let server = Server::start();
    story::play(&server, &story::cast());
    let (metrics, mut file) = (server.metrics(), tempfile::tempfile().unwrap());
    assert!(metrics.contains("\nmcptt_floor_grant_seconds_bucket") && metrics.contains("\nprocess_open_fds"));
    file.write_all(metrics.as_bytes()).and_then(|()| file.rewind()).unwrap();
    assert_eq!(run(Command::new("promtool").args(["check", "metrics"]).stdin(file)), "");
}

#[test]
fn each_alert_fires_for_its_fault_alone() {
    let test = checkout().join("tests/outside-tools/alerts.test.yml");
    assert!(run(Command::new("promtool").args(["test", "rules"]).arg(test)).contains("SUCCESS"));
}

#[test]
fn each_query_of_the_clusters_dashboard_has_a_result_on_the_documented_series() {
    let manual = fs::read_to_string(checkout().join("docs/metrics.md")).unwrap();
    let is_clusters = |word: &&str| word.starts_with("mcptt_cluster_") || word.starts_with("mcptt_trunk_");
    let series =
        |name| json!({"series": format!(r#"{name}{{instance="a", state="down"}}"#), "values": "0+1x9"});
    let series: Vec<_> = manual.split('`').filter(is_clusters).chain(["mcptt_calls"]).map(series).collect();
    let has_result =
        |query| json!({"expr": format!("count({query})"), "eval_time": "9m", "exp_samples": [{"value": 1}]});
    let queries: Vec<_> = queries_of("cluster.json").into_iter().map(has_result).collect();
    assert_eq!(queries.len(), series.len(), "each metric has a panel");
    let test = json!({"tests": [{"interval": "1m", "input_series": series, "promql_expr_test": queries}]});
    let mut file = tempfile::NamedTempFile::new().unwrap();
    write!(file, "{test}").unwrap();
    assert!(run(Command::new("promtool").args(["test", "rules"]).arg(file.path())).contains("SUCCESS"));
}

#[test]
fn promtool_accepts_the_configuration() {
    let config = checkout().join("deploy/prometheus/prometheus.yml");
    assert!(run(Command::new("promtool").args(["check", "config"]).arg(config)).contains("17 rules found"));
}

/// The queries of a dashboard, with its variables filled in.
fn queries_of(dashboard: &str) -> Vec<String> {
    let dashboard = fs::read_to_string(checkout().join("deploy/grafana/dashboards").join(dashboard)).unwrap();
    let dashboard: Value = serde_json::from_str(&dashboard).unwrap();
    let panels = dashboard["panels"].as_array().unwrap();
    let queries = panels.iter().flat_map(|panel| panel["targets"].as_array().unwrap()).map(|target| {
        target["expr"].as_str().unwrap().replace("$instance", ".*").replace("$__rate_interval", "5m")
    });
    queries.collect()
}

/// A Prometheus that runs on the configuration in `deploy`, with other addresses for the two nodes.
pub(crate) struct Prometheus {
    url: String,
    _running: (Process, TempDir),
}

impl Prometheus {
    pub(crate) fn scraping([controlling, participating]: &[String; 2]) -> Self {
        let (folder, source) = (TempDir::new().unwrap(), checkout().join("deploy/prometheus"));
        let config = fs::read_to_string(source.join("prometheus.yml")).unwrap();
        let config =
            config.replace("controlling:8080", controlling).replace("participating:8080", participating);
        // Only Docker's DNS knows that name.
        let config = config.replace("dns_sd_configs", "# dns_sd_configs");
        fs::write(folder.path().join("prometheus.yml"), config).unwrap();
        fs::copy(source.join("alerts.yml"), folder.path().join("alerts.yml")).unwrap();
        let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
        let arguments = [
            "--config.file=prometheus.yml",
            "--storage.tsdb.path=data",
            &format!("--web.listen-address={address}"),
        ];
        let mut process = Process::start(Command::new("prometheus").current_dir(&folder).args(arguments));
        process.line_with("ready to receive web requests");
        Self { url: format!("http://{address}/api/v1"), _running: (process, folder) }
    }

    /// The nodes must be running the demo.
    pub(crate) fn check_rules_and_dashboard(&self) {
        eventually("both nodes are scraped", || self.query(r#"up{job="mcptt"} == 1"#).len() == 2);
        let (shown, groups) = (queries_of("mcptt.json").into_iter(), self.get("rules", "")["groups"].take());
        let rules =
            &groups.as_array().unwrap().iter().find(|group| group["name"] == "mcptt").unwrap()["rules"];
        assert_eq!(rules.as_array().unwrap().len(), 12);
        // Without its threshold, a rule has a result only if its series and their labels exist.
        let watched = rules
            .as_array()
            .unwrap()
            .iter()
            .map(|rule| rule["query"].as_str().unwrap().rsplitn(3, ' ').last().unwrap().into());
        for query in shown.chain(watched) {
            eventually(&query, || !self.query(&query).is_empty());
        }
        assert_eq!(self.query(r#"ALERTS{alertstate="firing"}"#), [Value::Null; 0]);
    }

    fn query(&self, query: &str) -> Vec<Value> {
        serde_json::from_value(self.get("query", query)["result"].take()).unwrap()
    }

    fn get(&self, path: &str, query: &str) -> Value {
        let mut response =
            agent(&[]).get(format!("{}/{path}", self.url)).query("query", query).call().unwrap();
        let mut answer: Value = serde_json::from_reader(response.body_mut().as_reader()).unwrap();
        assert_eq!(answer["status"], "success", "{query}: {answer}");
        answer["data"].take()
    }
}
