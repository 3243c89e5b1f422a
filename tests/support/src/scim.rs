//! A private scim2-server, read and changed with curl, and a gate that can answer in its place.

use std::{
    collections::VecDeque,
    io::{self, BufRead, BufReader, Read, Write},
    net::{TcpListener, TcpStream},
    os::unix::process::CommandExt,
    path::Path,
    process::{Child, Command, Stdio},
    sync::{Arc, Mutex},
    thread,
    time::Duration,
};

use serde_json::Value as Json;

use crate::host::free_port;

pub const TOKEN: &str = "sample-token-91c4";
const PROGRAM: &str = concat!(
    env!("CARGO_MANIFEST_DIR"),
    "/../../target/scim/bin/scim2-server"
);

/// Runs its arguments as the server, and ends that when standard input closes.
const WATCHER_SCRIPT: &str = r#""$@" </dev/null >/dev/null 2>&1 & read _; kill $!"#;

/// What the gate does with the next requests.
#[derive(Default)]
pub struct Gate {
    /// Every request gets a 503.
    pub closed: bool,
    /// A method, and the status line and headers that its next request gets.
    pub answers: VecDeque<(&'static str, &'static str)>,
    /// The methods of the requests that passed.
    pub methods_passed: Vec<String>,
}

impl Gate {
    /// The status line and headers that a request gets in place of the server's answer, if any.
    fn take_answer(&mut self, method: &str) -> Option<&'static str> {
        let planned = self.answers.pop_front_if(|(wanted, _)| *wanted == method);
        match planned {
            Some((_, answer)) => Some(answer),
            None if self.closed => Some("503 Service Unavailable"),
            None => None,
        }
    }
}

pub struct Service {
    /// The server's own port, behind the gate.
    port: u16,
    /// The URL that leads to the server through the gate.
    pub url: String,
    pub gate: Arc<Mutex<Gate>>,
    _watcher: Child,
}

impl Service {
    pub fn start() -> Self {
        assert!(
            Path::new(PROGRAM).exists(),
            "scim2-server is not installed; scripts/test gets it"
        );

        let port = free_port().unwrap();
        let mut command = Command::new("sh");
        command
            .args(["-c", WATCHER_SCRIPT, "sh", PROGRAM])
            .args(["--hostname", "127.0.0.1", "--bearer-token", TOKEN])
            .args(["--port", &port.to_string()])
            .process_group(0)
            .stdin(Stdio::piped());

        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let service = Self {
            port,
            url: format!("http://{}/v2", listener.local_addr().unwrap()),
            gate: Arc::default(),
            _watcher: command.spawn().unwrap(),
        };

        let gate = service.gate.clone();
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let gate = gate.clone();
                thread::spawn(move || relay(&client, port, &gate));
            }
        });

        service.wait_until_ready();
        service
    }

    fn wait_until_ready(&self) {
        for _ in 0..600 {
            thread::sleep(Duration::from_millis(100));
            if TcpStream::connect(("127.0.0.1", self.port)).is_ok() {
                return;
            }
        }
        panic!("scim2-server did not start");
    }

    /// Sends a request straight to the server. An answer without a body gives `null`.
    pub fn call(&self, method: &str, path: &str, body: Option<Json>) -> Json {
        let mut curl = Command::new("curl");
        curl.args(["-q", "-sS", "--fail-with-body", "--noproxy", "*"])
            .args(["-X", method, "--oauth2-bearer", TOKEN])
            .args(["-H", "Content-Type: application/scim+json"]);
        if let Some(body) = body {
            curl.args(["--data-raw", &body.to_string()]);
        }
        curl.arg(format!("http://127.0.0.1:{}/v2/{path}", self.port));

        let output = curl
            .output()
            .expect("curl is not installed; scripts/test gets it");
        assert!(
            output.status.success(),
            "{method} {path}: {}",
            String::from_utf8_lossy(&output.stdout)
        );

        serde_json::from_slice(&output.stdout).unwrap_or_default()
    }

    /// All objects of a kind, which is `Users` or `Groups`.
    pub fn all(&self, kind: &str) -> Vec<Json> {
        let listing = self.call("GET", kind, None);
        listing["Resources"].as_array().cloned().unwrap_or_default()
    }

    pub fn id_of(&self, kind: &str, attribute: &str, name: &str) -> Option<String> {
        let objects = self.all(kind);
        let object = objects.iter().find(|object| object[attribute] == name)?;
        object["id"].as_str().map(str::to_owned)
    }

    /// Has the gate answer one request of this method with this status line and headers.
    pub fn answer_next(&self, method: &'static str, head: &'static str) {
        self.gate.lock().unwrap().answers.push_back((method, head));
    }
}

/// Answers one request, or passes it on to the server. Either way the connection then closes, so
/// that the gate sees every request.
fn relay(mut client: &TcpStream, port: u16, gate: &Mutex<Gate>) -> io::Result<()> {
    let request = read_request(client)?;
    let method = request.head.split(' ').next().unwrap_or_default();

    let mut gate = gate.lock().unwrap();
    if let Some(answer) = gate.take_answer(method) {
        return write!(
            client,
            "HTTP/1.1 {answer}\r\nContent-Length: 0\r\nConnection: close\r\n\r\n"
        );
    }
    gate.methods_passed.push(method.to_owned());
    drop(gate);

    let parts = [
        request.head.trim_end().as_bytes(),
        b"\r\nConnection: close\r\n\r\n",
        &request.body,
    ];
    let mut server = TcpStream::connect(("127.0.0.1", port))?;
    server.write_all(&parts.concat())?;

    io::copy(&mut server, &mut client)?;
    Ok(())
}

struct Request {
    /// The request line and the headers.
    head: String,
    body: Vec<u8>,
}

fn read_request(client: &TcpStream) -> io::Result<Request> {
    let mut reader = BufReader::new(client);

    // The head ends with an empty line.
    let mut head = String::new();
    while reader.read_line(&mut head)? > "\r\n".len() {}

    let length = head
        .lines()
        .find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
    let mut body = vec![0; length.unwrap_or(0)];
    reader.read_exact(&mut body)?;

    Ok(Request { head, body })
}
