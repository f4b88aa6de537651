"""The inner solves: a quadratic model plus the penalty, each kind of penalty by its own method."""
