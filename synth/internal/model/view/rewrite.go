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
