//! What JavaScript sees of `espalier-engine`. Coroutines cannot change threads, so each simulation has its own.

mod session;

use std::sync::mpsc::{Sender, channel};

use espalier_engine::{Command, Reply};
use espalier_support::{Code, Error};
use espalier_trace::RecorderOptions;
use napi::bindgen_prelude::{Buffer, Env, PromiseRaw, Uint8Array};
use napi_derive::napi;
use session::{Answer, Request};

use crate::json::Json;
use crate::task::{NativeJob, spawn};

#[napi(object, object_from_js = false)]
pub struct NativeSimulationReply {
    #[napi(ts_type = "Reply<unknown>")]
    pub reply: Json<Reply<serde_json::Value>>,
    /// What each sink has received since the last reply, in the order of the nodes.
    pub outputs: Vec<Buffer>,
}

/// Its thread ends with the run, or when this is closed or collected.
#[napi]
pub struct NativeSimulation {
    requests: Option<Sender<Request>>,
}

#[napi]
impl NativeSimulation {
    #[napi(constructor)]
    pub fn new() -> napi::Result<Self> {
        let (requests, received) = channel();
        std::thread::Builder::new().name("espalier-engine".into()).spawn(move || session::serve(&received))?;
        Ok(Self { requests: Some(requests) })
    }

    /// `data` holds the bytes that `command` refers to.
    #[napi]
    pub fn call<'env>(
        &self,
        env: &'env Env,
        command: Json<Command<RecorderOptions>>,
        data: Vec<Uint8Array>,
        job: &NativeJob,
    ) -> napi::Result<PromiseRaw<'env, NativeSimulationReply>> {
        let (answer, answered) = channel();
        let data = data.iter().map(|bytes| bytes.to_vec()).collect();
        // A request that cannot be sent drops its sender, which the promise then reports.
        if let Some(requests) = &self.requests {
            _ = requests.send(Request { command: command.0, data, job: job.handle(), answer });
        } else {
            drop(answer);
        }
        spawn(env, move || {
            let lost = || Error::new(Code::Internal, "a fault in Espalier: the simulation's thread has ended");
            let Answer { reply, outputs } = answered.recv().map_err(|_| lost())??;
            Ok(NativeSimulationReply { reply: Json(reply), outputs: outputs.into_iter().map(Buffer::from).collect() })
        })
    }

    #[napi]
    pub fn close(&mut self) {
        self.requests = None;
    }
}
