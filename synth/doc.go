// Package synth builds a copy: a database of made-up rows on which captured queries
// get the same plans and the same row counts as in production.
//
// Those two are handled apart. A plan depends on what the planner reads, so statistics,
// file lengths and settings are copied. Row counts depend on the rows, so rows are fitted.
//
//	captured plans                         catalog snapshot
//	      │                                       │
//	1. analyse         each operator becomes      │
//	      │            a view and a count         │
//	2. model columns   statistics become <────────┤
//	      │            buckets of values          │
//	3. fuse            bend each column to        │
//	      │            its own counts             │
//	4. allocate joins  point child rows at        │
//	      │            classes of parents         │
//	5. repair          swap values between        │
//	      │            rows for what is left      │
//	6. generate        COPY, indexes, padding, <──┘
//	   and load        then the planner's inputs
//
// A view is a set of relations with join conditions and predicates. A count is exact, an
// interval or a lower bound. An outcome says how near the rows come to one count.
//
// Package rowfit under internal/search runs stages 2 to 5, parents first, and hands each table over as a
// dataset.Table once it is final. Package buildcopy under internal/write runs stage 6 meanwhile;
// emit writes it to files instead. Stage 1 is in internal/read, and what all stages speak of is in
// internal/model. With Rounds, the plans of the loaded copy go through stage 1 too, and correct the aims of stage 5.
// Without, the same captures and options always give the same rows.
package synth
