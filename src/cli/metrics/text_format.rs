//! Writes gauges in Prometheus's text format, version 0.0.4.

pub const MEDIA_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

#[derive(Default)]
pub struct Gauges {
    text: String,
}

impl Gauges {
    /// Declares a gauge. Its samples, if there are any, are added through the result.
    pub fn declare(&mut self, name: &'static str, help: &str) -> Gauge<'_> {
        self.text += &format!("# HELP idtop_{name} {help}\n");
        self.text += &format!("# TYPE idtop_{name} gauge\n");

        Gauge {
            name,
            text: &mut self.text,
        }
    }

    /// Adds a gauge that has one sample and no labels.
    pub fn single(&mut self, name: &'static str, help: &str, value: i64) {
        self.declare(name, help).sample(&[], value);
    }

    pub fn into_text(self) -> String {
        self.text
    }
}

pub struct Gauge<'a> {
    name: &'static str,
    text: &'a mut String,
}

impl Gauge<'_> {
    /// Adds a sample. Each label is a name and a value.
    pub fn sample(&mut self, labels: &[(&str, &str)], value: i64) {
        let line = format!("idtop_{}{} {value}\n", self.name, label_set(labels));
        self.text.push_str(&line);
    }
}

fn label_set(labels: &[(&str, &str)]) -> String {
    if labels.is_empty() {
        return String::new();
    }

    let pairs: Vec<String> = labels
        .iter()
        .map(|(name, value)| format!("{name}=\"{}\"", escape(value)))
        .collect();
    format!("{{{}}}", pairs.join(","))
}

fn escape(label_value: &str) -> String {
    label_value
        .replace('\\', "\\\\")
        .replace('"', "\\\"")
        .replace('\n', "\\n")
}
