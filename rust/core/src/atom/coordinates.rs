//! The coordinates that a stepper works in, and moves in the Cartesian ones.

use std::f64::consts::TAU;

use crate::lanes::{Lanes, Single};
use crate::math::atan2;
use crate::math::full::sin_cos;
use crate::noise::Tile;
use crate::walker::slots;

slots! {
    pub struct SphericalPoint<V> {
        pub r: V = ["r"],
        pub theta: V = ["theta"],
        /// Not wrapped.
        pub phi: V = ["phi"],
    }
}

slots! {
    pub struct CartesianPoint<V> {
        pub xyz: [V; 3] = ["x", "y", "z"],
        /// The whole turns made about z.
        pub turns: V = ["turns"],
    }
}

slots! {
    /// A point in a frame that rotates about z.
    pub struct RotatingPoint<V> {
        pub in_frame: CartesianPoint<V>,
        /// The frame's angle.
        pub turned: V = ["turned"],
    }
}

impl<V: Lanes> SphericalPoint<V> {
    #[inline(always)]
    pub fn xyz(self) -> [V; 3] {
        let ((sin, cos), (sin_phi, cos_phi)) = (sin_cos(self.theta), sin_cos(self.phi));
        [self.r * sin * cos_phi, self.r * sin * sin_phi, self.r * cos]
    }
}

impl CartesianPoint<Single> {
    /// The point at (r, θ, φ). Starts go through libm, whose bits stored seeds depend on.
    pub fn at([r, theta, phi]: [f64; 3]) -> Self {
        let ((sin, cos), (sin_phi, cos_phi)) = (libm::sincos(theta), libm::sincos(phi));
        let [x, y, z] = [r * sin * cos_phi, r * sin * sin_phi, r * cos].map(Single);
        Self { xyz: [x, y, z], turns: Single(((phi - atan2(y, x).0) / TAU).round()) }
    }
}

impl<V: Lanes> CartesianPoint<V> {
    /// This point, in a frame that has not rotated.
    #[inline(always)]
    pub fn unrotated(self) -> RotatingPoint<V> {
        RotatingPoint { in_frame: self, turned: self.turns.splat(0.0) }
    }

    /// Moves in a straight line, and adds the move's angular momentum to `swept`.
    #[inline(always)]
    pub fn move_to(&mut self, xyz: [V; 3], swept: &mut V) {
        let ([x, y, _], [new_x, new_y, _]) = (self.xyz, xyz);
        let cross = x * new_y - y * new_x;
        *swept = *swept + cross;
        // The azimuth jumps by 2π where the move meets y = 0 at negative x. Going down through it
        // anticlockwise gains a turn; going up through it clockwise loses one.
        let (one, zero) = (x.splat(1.0), x.splat(0.0));
        let down = one.select(new_y.lt(0.0), zero) - one.select(y.lt(0.0), zero);
        *self = Self { xyz, turns: self.turns + down.select(zero.lt(down * cross), zero) };
    }
}

impl<V: Lanes> RotatingPoint<V> {
    #[inline(always)]
    pub fn spherical(self) -> SphericalPoint<V> {
        let CartesianPoint { xyz: [x, y, z], turns } = self.in_frame;
        let rho_squared = x.fma(x, y * y);
        let phi = turns.fma(TAU, atan2(y, x)) + self.turned;
        let (r, theta) = (z.fma(z, rho_squared).sqrt(), atan2(rho_squared.sqrt(), z));
        SphericalPoint { r, theta, phi }
    }

    /// The spherical coordinates without the whole turns about z.
    #[inline(always)]
    pub fn unwound(mut self) -> SphericalPoint<V> {
        self.in_frame.turns = self.turned.splat(0.0);
        self.spherical()
    }

    /// x, y and z in the frame at rest.
    #[inline(always)]
    pub fn xyz(self) -> [V; 3] {
        let ([x, y, z], (sin, cos)) = (self.in_frame.xyz, sin_cos(self.turned));
        [x * cos - y * sin, x * sin + y * cos, z]
    }
}

#[inline(always)]
pub fn displace<V: Lanes>(from: [V; 3], by: [V; 3], factor: f64) -> [V; 3] {
    [by[0].fma(factor, from[0]), by[1].fma(factor, from[1]), by[2].fma(factor, from[2])]
}

/// The noise along x, y and z.
#[inline(always)]
pub fn normals<V: Lanes>(like: V, noise: &Tile, step: u64) -> [V; 3] {
    [noise.normal(like, 0, step), noise.normal(like, 1, step), noise.normal(like, 2, step)]
}
