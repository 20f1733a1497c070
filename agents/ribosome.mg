// Translation. The ribosome is an open agent: it reads the mRNA, leaves it as it is, and grows the chain elsewhere.

// The standard genetic code, with one-letter amino acids.
Metavertex(Name=code,
  Vertex(Name=UUU, acid=F), Vertex(Name=UUC, acid=F), Vertex(Name=UUA, acid=L), Vertex(Name=UUG, acid=L),
  Vertex(Name=UCU, acid=S), Vertex(Name=UCC, acid=S), Vertex(Name=UCA, acid=S), Vertex(Name=UCG, acid=S),
  Vertex(Name=UAU, acid=Y), Vertex(Name=UAC, acid=Y), Vertex(Name=UAA, stop=true), Vertex(Name=UAG, stop=true),
  Vertex(Name=UGU, acid=C), Vertex(Name=UGC, acid=C), Vertex(Name=UGA, stop=true), Vertex(Name=UGG, acid=W),
  Vertex(Name=CUU, acid=L), Vertex(Name=CUC, acid=L), Vertex(Name=CUA, acid=L), Vertex(Name=CUG, acid=L),
  Vertex(Name=CCU, acid=P), Vertex(Name=CCC, acid=P), Vertex(Name=CCA, acid=P), Vertex(Name=CCG, acid=P),
  Vertex(Name=CAU, acid=H), Vertex(Name=CAC, acid=H), Vertex(Name=CAA, acid=Q), Vertex(Name=CAG, acid=Q),
  Vertex(Name=CGU, acid=R), Vertex(Name=CGC, acid=R), Vertex(Name=CGA, acid=R), Vertex(Name=CGG, acid=R),
  Vertex(Name=AUU, acid=I), Vertex(Name=AUC, acid=I), Vertex(Name=AUA, acid=I), Vertex(Name=AUG, acid=M),
  Vertex(Name=ACU, acid=T), Vertex(Name=ACC, acid=T), Vertex(Name=ACA, acid=T), Vertex(Name=ACG, acid=T),
  Vertex(Name=AAU, acid=N), Vertex(Name=AAC, acid=N), Vertex(Name=AAA, acid=K), Vertex(Name=AAG, acid=K),
  Vertex(Name=AGU, acid=S), Vertex(Name=AGC, acid=S), Vertex(Name=AGA, acid=R), Vertex(Name=AGG, acid=R),
  Vertex(Name=GUU, acid=V), Vertex(Name=GUC, acid=V), Vertex(Name=GUA, acid=V), Vertex(Name=GUG, acid=V),
  Vertex(Name=GCU, acid=A), Vertex(Name=GCC, acid=A), Vertex(Name=GCA, acid=A), Vertex(Name=GCG, acid=A),
  Vertex(Name=GAU, acid=D), Vertex(Name=GAC, acid=D), Vertex(Name=GAA, acid=E), Vertex(Name=GAG, acid=E),
  Vertex(Name=GGU, acid=G), Vertex(Name=GGC, acid=G), Vertex(Name=GGA, acid=G), Vertex(Name=GGG, acid=G))

// A message to try it on: a metaedge from the first codon to the last, which holds them all.
Metaedge(Name=mRNA, vS=c0, vE=c5,
  Vertex(Name=c0, at=0, codon=CCC), Vertex(Name=c1, at=1, codon=AUG), Vertex(Name=c2, at=2, codon=GCC),
  Vertex(Name=c3, at=3, codon=AUG), Vertex(Name=c4, at=4, codon=UAA), Vertex(Name=c5, at=5, codon=GCC),
  Edge(vS=c0, vE=c1), Edge(vS=c1, vE=c2), Edge(vS=c2, vE=c3), Edge(vS=c3, vE=c4), Edge(vS=c4, vE=c5))

Agent(Name=ribosome, StartCondition(In(mRNA, Vertex(codon=AUG))), Rules(
  Rule(Name=initiation, start=true, Mode=open,
    Condition(
      In(mRNA, $first = Min($at, Vertex(codon=AUG, at=$at)), $start = Vertex(at=$first)),
      In(code, Vertex(Name=AUG, acid=$acid))),
    Action(WorkMetagraph=chain, Add(Vertex(residue=1, acid=$acid, from=$start)))),

  // A codon that the code does not have, such as one with an N in it, gives the unknown residue X.
  Rule(Name=elongation, Mode=open,
    Condition(
      In(chain, $last = Vertex(residue=$n, from=$site)),
      In(mRNA, Edge($site, $next), $next = Vertex(codon=$codon)),
      In(code, Or($codon = Vertex(acid=$acid), And(Not($codon = Vertex()), $acid = Eval("X"))))),
    Action(WorkMetagraph=chain, Add($new = Vertex(residue=Eval($n + 1), acid=$acid, from=$next), Edge($last, $new)))),

  Rule(Name=termination, Mode=open,
    Condition(
      In(chain, Vertex(residue=$length, from=$site)),
      In(mRNA, Edge($site, $next), $next = Vertex(codon=$codon)),
      In(code, $codon = Vertex(stop=true))),
    Action(Add(Vertex(Name=polypeptide, length=$length, released=chain)), Print(released, $length, residues)))))

Scenario(Name="from the first start codon to the stop codon",
  Printed("released 3 residues"),
  Expect($acids = Collect(Eval([$n, $acid]), In(chain, Vertex(residue=$n, acid=$acid))),
    Test($acids == [[1, "M"], [2, "A"], [3, "M"]])),
  Expect($bonds = Count(In(chain, Edge(eo=false))), Test($bonds == 2)))

Scenario(Name="with no stop codon the chain runs to the end, and is not released",
  Do(Stop(ribosome), Remove(chain, polypeptide, Deep=true), Set(c4, codon=NNN)),
  Do(Start(ribosome)),
  Expect(In(chain, Vertex(residue=4, acid=X), Vertex(residue=5, acid=A)), Not(Vertex(Name=polypeptide))))

Scenario(Name="with no start codon the ribosome waits",
  Do(Stop(ribosome), Remove(chain, Deep=true), Set(c1, codon=CCC), Set(c3, codon=CCC)),
  Do(Start(ribosome)),
  Expect(Not(Vertex(residue=_))))
