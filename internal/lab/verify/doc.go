// Package verify answers whether a copy can be trusted. It runs the captured queries on the
// copy, compares plans, row counts and shares of time with production's, and checks that the
// copy is still what synth built. A figure that was not measured on both sides is left out.
package verify
