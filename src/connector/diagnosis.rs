//! Finds out whether this process can use a resource, and if not, at which step it fails.

use std::{fs::File, io, path::Path};

use super::{
    confinement,
    registry::{connect, requirements_of},
    requirements::{Requirements, Transport},
    secret,
};
use crate::{
    Error,
    model::{
        fault::{ConnectionStep, Fault, FaultKind},
        resource::Resource,
    },
};

/// One step of a resource's test, and why it failed if it did.
pub struct CheckResult {
    pub check: ConnectionStep,
    pub fault: Option<Fault>,
}

/// Tests the resource. Returns the steps that apply to it, up to the first that fails.
pub async fn diagnose(resource: &Resource) -> Vec<CheckResult> {
    let fault = test_connection(resource).await.err();

    // A fault names the step that it stopped at, so all earlier steps have passed.
    let mut steps = Vec::new();
    for &check in checks_for(requirements_of(resource).transport) {
        if fault.as_ref().is_none_or(|fault| check < fault.step) {
            steps.push(CheckResult { check, fault: None });
        }
    }

    if let Some(fault) = fault {
        steps.push(CheckResult {
            check: fault.step,
            fault: Some(fault),
        });
    }
    steps
}

async fn test_connection(resource: &Resource) -> Result<(), Fault> {
    if let Some(why) = unmet_requirement(resource) {
        return Err(Fault::new(FaultKind::Configuration, why).during(ConnectionStep::Files));
    }

    let connector = connect(resource).await?;
    connector.check_attributes().await.map_err(|fault| Fault {
        step: ConnectionStep::Attributes,
        ..fault
    })
}

fn checks_for(transport: Transport) -> &'static [ConnectionStep] {
    use ConnectionStep::{Address, Attributes, Base, Files, Login, Tls};

    match transport {
        Transport::Local => &[Files, Attributes],
        Transport::Plain => &[Files, Address, Login, Base, Attributes],
        Transport::Tls => &[Files, Address, Tls, Login, Base, Attributes],
    }
}

/// Names the secret or file that the resource needs and that this process cannot or may not read.
pub fn unmet_requirement(resource: &Resource) -> Option<String> {
    check_requirements(&requirements_of(resource)).err()
}

fn check_requirements(requirements: &Requirements<'_>) -> Result<(), String> {
    confinement::check(requirements)?;

    if let Some(reference) = requirements.secret {
        secret::resolve(reference)?;
    }
    if let Some(path) = requirements.file {
        check_readable(path).map_err(|error| Error::file("read", path, error).to_string())?;
    }
    Ok(())
}

fn check_readable(path: &Path) -> io::Result<()> {
    // A pipe is not opened here: that would wait for its writer and use up what it writes.
    if path.metadata()?.is_file() {
        File::open(path)?;
    }
    Ok(())
}
