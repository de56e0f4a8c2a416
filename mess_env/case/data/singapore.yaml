# Case II of Yao, Wang, Liu, Zhang and Zhao, "Rolling Optimization of Mobile Energy Storage Fleets for
# Resilient Service Restoration". Each block says whose figures it holds:
#   [paper]    the paper
#   [authors]  the first author's research data (github.com/Matrixeigs/mobileEnergyStorageSystems, MIT)
#   [ours]     our assumption
# All that is not given here is as in sioux_falls.yaml: "other parameter settings follow" Case I [paper].
format_version: 1
extends: sioux_falls
name: singapore
description: Six 33-bus feeders and five trucks on a schematic of Singapore's main roads (Case II of Yao et al.)

# Six feeders are [paper]. The load type and the lack of critical buses are [ours]: Table V implies 86.5 MWh
# of critical demand in 290 MWh, and this gives 86.6 in 289.
feeders:
  5: {like: 1, profile: residential, critical_buses: []}
  6: {like: 1, profile: residential, critical_buses: []}

# Microgrids 5 and 6 have the properties of 1 and 3 [paper]. The junctions are [ours].
microgrids:
  m1: {junction: woodlands}
  m2: {junction: jurong_east}
  m3: {junction: tuas}
  m4: {junction: downtown}
  m5: {like: m1, feeder: 5, junction: ang_mo_kio}
  m6: {like: m3, feeder: 6, junction: tampines}

# Two depots are [paper]. The junctions are [ours].
depots:
  - {name: d1, junction: bukit_panjang}
  - {name: d2, junction: paya_lebar}

# Three trucks start at d1 and two at d2 [paper]. The speeds of those two are [ours].
trucks:
  4: {like: 1, depot: d2, speed_km_h: 30}
  5: {like: 1, depot: d2, speed_km_h: 40}

# The loads and the events in feeder 3 are those of sioux_falls. The road closures are [ours].
disasters:
  paper:
    outages:
      - {feeder: 3, branch: 9-10, from_h: 0, until_h: 10}
      - {feeder: 3, branch: 19-20, from_h: 6, until_h: 18}
      - {feeder: 3, branch: 24-25, from_h: 8, until_h: 20}
      - {feeder: 3, branch: 18-33, from_h: 14, until_h: 24}
      - {road: joo_koon-boon_lay, from_h: 3, until_h: 16}
      - {road: newton-marymount, from_h: 10, until_h: 18}

# [ours] The paper's map is not public. This is a schematic: junctions are named after their districts, all
# roads are two-way, and each is 1.1 times as long as the straight line between its ends.
road_map:
  junctions:
    - {name: woodlands, x: 103.786, y: 1.437}
    - {name: jurong_east, x: 103.742, y: 1.333}
    - {name: tuas, x: 103.649, y: 1.321}
    - {name: downtown, x: 103.851, y: 1.284}
    - {name: ang_mo_kio, x: 103.849, y: 1.370}
    - {name: tampines, x: 103.945, y: 1.353}
    - {name: bukit_panjang, x: 103.763, y: 1.378}
    - {name: paya_lebar, x: 103.892, y: 1.318}
    - {name: tuas_west, x: 103.637, y: 1.341}
    - {name: tuas_south, x: 103.630, y: 1.295}
    - {name: joo_koon, x: 103.678, y: 1.328}
    - {name: benoi, x: 103.682, y: 1.313}
    - {name: nanyang, x: 103.690, y: 1.345}
    - {name: jurong_pier, x: 103.712, y: 1.318}
    - {name: boon_lay, x: 103.706, y: 1.339}
    - {name: tengah, x: 103.712, y: 1.360}
    - {name: jurong_west, x: 103.727, y: 1.350}
    - {name: teban, x: 103.742, y: 1.323}
    - {name: toh_tuck, x: 103.756, y: 1.339}
    - {name: bukit_batok, x: 103.750, y: 1.352}
    - {name: choa_chu_kang, x: 103.742, y: 1.387}
    - {name: lim_chu_kang, x: 103.700, y: 1.410}
    - {name: kranji, x: 103.755, y: 1.422}
    - {name: gali_batu, x: 103.773, y: 1.392}
    - {name: mandai, x: 103.774, y: 1.412}
    - {name: woodlands_south, x: 103.789, y: 1.426}
    - {name: sembawang, x: 103.820, y: 1.449}
    - {name: yishun, x: 103.835, y: 1.429}
    - {name: springleaf, x: 103.818, y: 1.398}
    - {name: lentor, x: 103.835, y: 1.394}
    - {name: seletar, x: 103.858, y: 1.396}
    - {name: sengkang, x: 103.888, y: 1.400}
    - {name: punggol, x: 103.914, y: 1.388}
    - {name: pasir_ris, x: 103.947, y: 1.366}
    - {name: loyang, x: 103.972, y: 1.358}
    - {name: changi_airport, x: 103.982, y: 1.342}
    - {name: tanah_merah, x: 103.965, y: 1.322}
    - {name: simei, x: 103.950, y: 1.338}
    - {name: bedok, x: 103.927, y: 1.331}
    - {name: east_coast, x: 103.930, y: 1.308}
    - {name: marine_parade, x: 103.905, y: 1.299}
    - {name: tanjong_rhu, x: 103.872, y: 1.294}
    - {name: marina_south, x: 103.861, y: 1.273}
    - {name: keppel, x: 103.838, y: 1.272}
    - {name: telok_blangah, x: 103.808, y: 1.271}
    - {name: pasir_panjang, x: 103.782, y: 1.283}
    - {name: clementi, x: 103.763, y: 1.311}
    - {name: buona_vista, x: 103.790, y: 1.305}
    - {name: alexandra, x: 103.805, y: 1.286}
    - {name: outram, x: 103.836, y: 1.283}
    - {name: newton, x: 103.840, y: 1.312}
    - {name: adam, x: 103.815, y: 1.331}
    - {name: bukit_timah, x: 103.776, y: 1.339}
    - {name: rifle_range, x: 103.790, y: 1.347}
    - {name: dairy_farm, x: 103.779, y: 1.365}
    - {name: marymount, x: 103.839, y: 1.343}
    - {name: upper_thomson, x: 103.828, y: 1.372}
    - {name: braddell, x: 103.860, y: 1.343}
    - {name: whampoa, x: 103.862, y: 1.328}
    - {name: kallang, x: 103.873, y: 1.311}
    - {name: eunos, x: 103.904, y: 1.329}
    - {name: bartley, x: 103.886, y: 1.341}
    - {name: defu, x: 103.900, y: 1.355}
    - {name: hougang, x: 103.882, y: 1.372}
    - {name: yio_chu_kang, x: 103.858, y: 1.377}
  roads:
    # Pan Island Expressway
    - {from_junction: tuas, to_junction: joo_koon, length_km: 3.6}
    - {from_junction: joo_koon, to_junction: nanyang, length_km: 2.5}
    - {from_junction: nanyang, to_junction: tengah, length_km: 3.3}
    - {from_junction: tengah, to_junction: jurong_west, length_km: 2.2}
    - {from_junction: jurong_west, to_junction: toh_tuck, length_km: 3.8}
    - {from_junction: toh_tuck, to_junction: bukit_timah, length_km: 2.4}
    - {from_junction: bukit_timah, to_junction: rifle_range, length_km: 2.0}
    - {from_junction: rifle_range, to_junction: adam, length_km: 3.6}
    - {from_junction: adam, to_junction: marymount, length_km: 3.3}
    - {from_junction: marymount, to_junction: whampoa, length_km: 3.4}
    - {from_junction: whampoa, to_junction: paya_lebar, length_km: 3.9}
    - {from_junction: paya_lebar, to_junction: eunos, length_km: 2.0}
    - {from_junction: eunos, to_junction: bedok, length_km: 2.8}
    - {from_junction: bedok, to_junction: simei, length_km: 2.9}
    - {from_junction: simei, to_junction: changi_airport, length_km: 3.9}
    # Ayer Rajah and Marina Coastal Expressways
    - {from_junction: tuas_west, to_junction: tuas, length_km: 2.9}
    - {from_junction: tuas, to_junction: benoi, length_km: 4.2}
    - {from_junction: benoi, to_junction: jurong_pier, length_km: 3.7}
    - {from_junction: jurong_pier, to_junction: teban, length_km: 3.7}
    - {from_junction: teban, to_junction: clementi, length_km: 3.0}
    - {from_junction: clementi, to_junction: buona_vista, length_km: 3.4}
    - {from_junction: buona_vista, to_junction: alexandra, length_km: 3.0}
    - {from_junction: alexandra, to_junction: keppel, length_km: 4.4}
    - {from_junction: keppel, to_junction: marina_south, length_km: 2.8}
    - {from_junction: marina_south, to_junction: tanjong_rhu, length_km: 2.9}
    # East Coast Parkway
    - {from_junction: downtown, to_junction: tanjong_rhu, length_km: 2.8}
    - {from_junction: tanjong_rhu, to_junction: marine_parade, length_km: 4.1}
    - {from_junction: marine_parade, to_junction: east_coast, length_km: 3.3}
    - {from_junction: east_coast, to_junction: tanah_merah, length_km: 4.6}
    - {from_junction: tanah_merah, to_junction: changi_airport, length_km: 3.2}
    # Bukit Timah Expressway
    - {from_junction: rifle_range, to_junction: dairy_farm, length_km: 2.6}
    - {from_junction: dairy_farm, to_junction: gali_batu, length_km: 3.4}
    - {from_junction: gali_batu, to_junction: mandai, length_km: 2.4}
    - {from_junction: mandai, to_junction: woodlands, length_km: 3.4}
    # Kranji Expressway
    - {from_junction: tengah, to_junction: choa_chu_kang, length_km: 4.9}
    - {from_junction: choa_chu_kang, to_junction: gali_batu, length_km: 3.8}
    # Seletar and Tampines Expressways
    - {from_junction: mandai, to_junction: woodlands_south, length_km: 2.5}
    - {from_junction: woodlands_south, to_junction: springleaf, length_km: 4.9}
    - {from_junction: springleaf, to_junction: lentor, length_km: 2.1}
    - {from_junction: lentor, to_junction: seletar, length_km: 2.8}
    - {from_junction: seletar, to_junction: sengkang, length_km: 3.7}
    - {from_junction: sengkang, to_junction: punggol, length_km: 3.5}
    - {from_junction: punggol, to_junction: pasir_ris, length_km: 4.9}
    - {from_junction: pasir_ris, to_junction: loyang, length_km: 3.2}
    - {from_junction: loyang, to_junction: changi_airport, length_km: 2.3}
    # Central Expressway
    - {from_junction: alexandra, to_junction: outram, length_km: 3.8}
    - {from_junction: outram, to_junction: newton, length_km: 3.6}
    - {from_junction: newton, to_junction: whampoa, length_km: 3.3}
    - {from_junction: whampoa, to_junction: braddell, length_km: 1.9}
    - {from_junction: braddell, to_junction: yio_chu_kang, length_km: 4.2}
    - {from_junction: yio_chu_kang, to_junction: seletar, length_km: 2.3}
    # Kallang-Paya Lebar Expressway
    - {from_junction: tanjong_rhu, to_junction: kallang, length_km: 2.1}
    - {from_junction: kallang, to_junction: paya_lebar, length_km: 2.5}
    - {from_junction: paya_lebar, to_junction: bartley, length_km: 2.9}
    - {from_junction: bartley, to_junction: defu, length_km: 2.4}
    - {from_junction: defu, to_junction: punggol, length_km: 4.4}
    # Arterials of the west
    - {from_junction: tuas_west, to_junction: tuas_south, length_km: 5.7}
    - {from_junction: tuas_south, to_junction: tuas, length_km: 3.9}
    - {from_junction: joo_koon, to_junction: boon_lay, length_km: 3.7}
    - {from_junction: boon_lay, to_junction: jurong_east, length_km: 4.5}
    - {from_junction: jurong_east, to_junction: toh_tuck, length_km: 1.9}
    - {from_junction: benoi, to_junction: joo_koon, length_km: 1.9}
    - {from_junction: jurong_pier, to_junction: boon_lay, length_km: 2.7}
    - {from_junction: teban, to_junction: jurong_east, length_km: 1.2}
    - {from_junction: jurong_east, to_junction: bukit_batok, length_km: 2.5}
    - {from_junction: bukit_batok, to_junction: dairy_farm, length_km: 3.9}
    - {from_junction: jurong_east, to_junction: clementi, length_km: 3.7}
    - {from_junction: clementi, to_junction: bukit_timah, length_km: 3.8}
    - {from_junction: bukit_timah, to_junction: bukit_panjang, length_km: 5.0}
    - {from_junction: bukit_panjang, to_junction: choa_chu_kang, length_km: 2.8}
    - {from_junction: bukit_panjang, to_junction: dairy_farm, length_km: 2.5}
    # Arterials of the north
    - {from_junction: nanyang, to_junction: lim_chu_kang, length_km: 8.0}
    - {from_junction: lim_chu_kang, to_junction: kranji, length_km: 6.9}
    - {from_junction: kranji, to_junction: woodlands, length_km: 4.2}
    - {from_junction: woodlands, to_junction: sembawang, length_km: 4.4}
    - {from_junction: sembawang, to_junction: yishun, length_km: 3.1}
    - {from_junction: yishun, to_junction: lentor, length_km: 4.3}
    - {from_junction: lentor, to_junction: ang_mo_kio, length_km: 3.4}
    - {from_junction: bukit_panjang, to_junction: gali_batu, length_km: 2.1}
    - {from_junction: choa_chu_kang, to_junction: kranji, length_km: 4.6}
    - {from_junction: woodlands, to_junction: woodlands_south, length_km: 1.4}
    - {from_junction: mandai, to_junction: springleaf, length_km: 5.6}
    - {from_junction: springleaf, to_junction: upper_thomson, length_km: 3.4}
    - {from_junction: upper_thomson, to_junction: marymount, length_km: 3.8}
    # Arterials of the centre
    - {from_junction: clementi, to_junction: pasir_panjang, length_km: 4.1}
    - {from_junction: pasir_panjang, to_junction: telok_blangah, length_km: 3.5}
    - {from_junction: telok_blangah, to_junction: keppel, length_km: 3.7}
    - {from_junction: keppel, to_junction: downtown, length_km: 2.2}
    - {from_junction: buona_vista, to_junction: outram, length_km: 6.2}
    - {from_junction: outram, to_junction: downtown, length_km: 1.8}
    - {from_junction: downtown, to_junction: newton, length_km: 3.7}
    - {from_junction: newton, to_junction: adam, length_km: 3.8}
    - {from_junction: adam, to_junction: buona_vista, length_km: 4.4}
    - {from_junction: marina_south, to_junction: downtown, length_km: 1.8}
    - {from_junction: downtown, to_junction: kallang, length_km: 4.3}
    - {from_junction: kallang, to_junction: whampoa, length_km: 2.5}
    - {from_junction: newton, to_junction: marymount, length_km: 3.8}
    - {from_junction: marymount, to_junction: ang_mo_kio, length_km: 3.5}
    - {from_junction: marymount, to_junction: braddell, length_km: 2.6}
    - {from_junction: braddell, to_junction: bartley, length_km: 3.2}
    # Arterials of the east
    - {from_junction: upper_thomson, to_junction: ang_mo_kio, length_km: 2.6}
    - {from_junction: ang_mo_kio, to_junction: yio_chu_kang, length_km: 1.4}
    - {from_junction: yio_chu_kang, to_junction: hougang, length_km: 3.0}
    - {from_junction: hougang, to_junction: defu, length_km: 3.0}
    - {from_junction: defu, to_junction: tampines, length_km: 5.5}
    - {from_junction: tampines, to_junction: pasir_ris, length_km: 1.6}
    - {from_junction: hougang, to_junction: sengkang, length_km: 3.5}
    - {from_junction: bedok, to_junction: tampines, length_km: 3.5}
    - {from_junction: tampines, to_junction: simei, length_km: 1.9}
    - {from_junction: simei, to_junction: tanah_merah, length_km: 2.7}
    - {from_junction: bedok, to_junction: east_coast, length_km: 2.8}
    - {from_junction: paya_lebar, to_junction: marine_parade, length_km: 2.8}
