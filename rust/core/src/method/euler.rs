//! The paper's method: Euler–Maruyama, with each drift term capped on its own.
//!
//! One orbital is stepped in r, θ and φ, and a superposition in x, y and z.

use std::sync::Arc;

use super::Steppers;
use crate::atom::cartesian::Cartesian;
use crate::atom::scan::{PolarScan, RadialScan};
use crate::atom::spherical::Spherical;
use crate::atom::terms::{ANY, coulomb_nodes};
use crate::error::{Error, Result, require};
use crate::state::{Orbital, Superposition, Wave};
use crate::stepper::Settings;

/// Moves r, θ and φ.
pub fn spherical(wave: &Wave, variants: &[Settings]) -> Result<Steppers> {
    let orbital = only_orbital(wave)?;
    let boxed = match compiled_nodes(&orbital) {
        (0, 0) => Spherical::<0, 0>::boxed,
        (1, 0) => Spherical::<1, 0>::boxed,
        (0, 1) => Spherical::<0, 1>::boxed,
        _ => Spherical::<ANY, ANY>::boxed,
    };
    Ok(variants.iter().map(|settings| boxed(&orbital, settings)).collect())
}

/// Moves r alone, for a scan of T_r.
pub fn radial(wave: &Wave, variants: &[Settings]) -> Result<Steppers> {
    let orbital = only_orbital(wave)?;
    let boxed = match compiled_nodes(&orbital) {
        (1, 0) if f32_suffices(&orbital, variants) => RadialScan::<f32, 1, 0>::boxed,
        _ => RadialScan::<f64, ANY, ANY>::boxed,
    };
    Ok(variants.iter().map(|settings| boxed(&orbital, settings)).collect())
}

/// Moves r and θ, for a scan of T_θ.
pub fn polar(wave: &Wave, variants: &[Settings]) -> Result<Steppers> {
    let orbital = only_orbital(wave)?;
    let boxed = match compiled_nodes(&orbital) {
        (0, 1) if f32_suffices(&orbital, variants) => PolarScan::<f32, 0, 1>::boxed,
        _ => PolarScan::<f64, ANY, ANY>::boxed,
    };
    Ok(variants.iter().map(|settings| boxed(&orbital, settings)).collect())
}

/// Moves x, y and z.
pub fn cartesian(wave: &Wave, variants: &[Settings]) -> Result<Steppers> {
    let noisy = variants.iter().all(|settings| settings.radial_noise);
    require(noisy, "only the spherical stepper can drop the radial noise")?;
    let superposition = Arc::new(Superposition::new(wave)?);
    Ok(variants.iter().map(|settings| Cartesian::boxed(&superposition, settings)).collect())
}

fn only_orbital(wave: &Wave) -> Result<Arc<Orbital>> {
    let refusal = || Error::Invalid("the spherical stepper takes one orbital".into());
    wave.orbital().cloned().map(Arc::new).ok_or_else(refusal)
}

/// The counts of radial and polar nodes that an orbital's step is compiled for. One radial node
/// stands for 2s alone and one polar node for 2p0 alone, so that their zero terms can be left out.
fn compiled_nodes(orbital: &Orbital) -> (usize, usize) {
    match (coulomb_nodes(orbital), orbital.polar.len(), orbital.l) {
        (radial @ 0, polar @ 0, _) | (radial @ 1, polar @ 0, 0) | (radial @ 0, polar @ 1, 1) => {
            (radial, polar)
        }
        _ => (ANY, ANY),
    }
}

/// Whether one of the paper's two scans may run in `f32`, which makes it twice as fast.
///
/// Within these ranges, rounding adds less than 1e-6 to a step's variance, the capped zone around a
/// node is thousands of roundings wide, and nothing can overflow.
fn f32_suffices(orbital: &Orbital, variants: &[Settings]) -> bool {
    let length = orbital.length;
    variants.iter().all(|settings| {
        (1e-5..=1e-2).contains(&(settings.dt / (length * length)))
            && (0.1..=1e3).contains(&(settings.v_max * length))
            && (1e-3..=1e3).contains(&length)
            && settings.diffusion == 1.0
            && settings.radial_noise
    })
}
