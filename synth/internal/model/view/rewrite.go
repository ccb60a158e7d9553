package view

// Rewrite returns a copy of the block in which change has replaced each expression, the innermost first.
// It is given a copy, which it may alter.
func (b *Block) Rewrite(change func(*Expr) *Expr) *Block {
	var rewrite func(*Expr) *Expr
	rewrite = func(e *Expr) *Expr {
		copied := *e
		copied.Args, copied.Parts = mapped(e.Args, rewrite), nil
		for _, part := range e.Parts {
			copied.Parts = append(copied.Parts, part.Rewrite(change))
		}
		return change(&copied)
	}
	return &Block{Sources: b.Sources, Conds: mapped(b.Conds, rewrite), Weights: mapped(b.Weights, rewrite), Outputs: mapped(b.Outputs, rewrite)}
}

// moved returns a copy of the block that reads from one source what it read from another.
func (b *Block) moved(from, to *Source) *Block {
	return b.Rewrite(func(e *Expr) *Expr {
		if e.Source == from {
			e.Source = to
		}
		return e
	})
}
